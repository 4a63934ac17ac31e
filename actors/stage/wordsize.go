//go:build 386 || arm || mips || mipsle

package stage

// protoactor's registry turns a 32-bit hash into an int and indexes with it, so
// where an int has 32 bits it panics at one of the first actors. The compiler's
// complaint about this line is the clearest refusal that Go allows.
var _ int = "Troupe needs a 64-bit system, such as amd64 or arm64"
