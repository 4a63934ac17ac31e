package report

// Node is a node as the page's browser shows it. A part that the reader may not
// see has its refusal instead.
type Node struct {
	Path string `json:"path"`
	// Children are the first of NumChildren, by name.
	Children    []string `json:"children"`
	NumChildren int      `json:"num_children"`
	// Value is the start of the node's value: as it is, or with Hex as a dump.
	Value     string `json:"value"`
	Hex       bool   `json:"hex"`
	Truncated bool   `json:"truncated"`
	// Stat has a name and a text in each row.
	Stat    [][2]string `json:"stat"`
	ACL     []string    `json:"acl"`
	Refusal string      `json:"refusal,omitempty"`
}

// Visit asks for a node. The login is a digest or a SASL user's, if any.
type Visit struct {
	Path     string `json:"path"`
	Scheme   string `json:"scheme"`
	User     string `json:"user"`
	Password string `json:"password"`
}
