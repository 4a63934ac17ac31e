package jute

// Perm is a set of rights. Servers store bits that mean nothing, too.
type Perm int32

// The rights.
const (
	PermRead Perm = 1 << iota
	PermWrite
	PermCreate
	PermDelete
	PermAdmin
	PermAll = PermRead | PermWrite | PermCreate | PermDelete | PermAdmin
)

// String spells the rights as ZooKeeper's shell does, as a part of "cdrwa".
func (p Perm) String() string {
	var letters []byte
	for i, right := range [...]Perm{PermCreate, PermDelete, PermRead, PermWrite, PermAdmin} {
		if p&right != 0 {
			letters = append(letters, "cdrwa"[i])
		}
	}
	return string(letters)
}

// ID is an identity under an authentication scheme.
type ID struct{ Scheme, ID string }

// Anyone is the identity that every connection has.
var Anyone = ID{Scheme: "world", ID: "anyone"}

// ACL grants rights to one identity.
type ACL struct {
	Perms Perm
	ID    ID
}

// OpenACL returns the list that lets anyone do anything.
func OpenACL() []ACL { return []ACL{{Perms: PermAll, ID: Anyone}} }

// The least that an encoded ID and ACL take.
const (
	minIDSize  = 2 * lengthSize
	minACLSize = 4 + minIDSize
)

// ID appends an identity.
func (w *Writer) ID(id ID) {
	w.String(id.Scheme)
	w.String(id.ID)
}

// ID reads an identity.
func (r *Reader) ID() ID {
	scheme, id := r.Buffer(), r.Buffer()
	// Nearly every create carries this one, and it need not be allocated.
	if string(scheme) == Anyone.Scheme && string(id) == Anyone.ID {
		return Anyone
	}
	return ID{Scheme: string(scheme), ID: string(id)}
}

// ACLs appends a list. Nil is written as empty.
func (w *Writer) ACLs(list []ACL) {
	w.Int32(int32(len(list)))
	for _, acl := range list {
		w.Int32(int32(acl.Perms))
		w.ID(acl.ID)
	}
}

// ACLs reads a list. A null or empty one is nil.
func (r *Reader) ACLs() []ACL {
	list := sized[ACL](r.Count(minACLSize))
	for i := range list {
		list[i] = ACL{Perms: Perm(r.Int32()), ID: r.ID()}
	}
	return list
}
