package zoocfg

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/syntax"
)

const (
	// unknowable stands for the output of a command.
	unknowable = "$(...)"
	// homeVariable is not Apache's, but most guides set it for the user who runs the server.
	homeVariable = "ZOOKEEPER_HOME"
	// maxScripts bounds the files that scripts may include, in a circle or not.
	maxScripts = 32
)

// variable is a shell variable's value, and where it got that.
type variable struct{ name, value, origin string }

// shell follows the assignments in scripts such as java.env. It runs no command
// and evaluates no condition.
type shell struct {
	variables map[string]variable
	// takesBranches has it follow every assignment that might happen, in the order
	// of the text. Otherwise it follows only those that are sure to.
	takesBranches bool
	// conditional has the values that flagVariables were given inside branches,
	// where one may have replaced another.
	conditional []variable
	depth       int // of branches
	files       int
	warnings    []string
}

func newShell(env environment, takesBranches bool) *shell {
	sh := &shell{variables: map[string]variable{}, takesBranches: takesBranches}
	for name, value := range env {
		sh.variables[name] = variable{name, value, name}
	}
	return sh
}

func (sh *shell) value(name string) string { return sh.variables[name].value }

// current lists flagVariables as they stand.
func (sh *shell) current() []variable {
	var all []variable
	for _, name := range flagVariables {
		all = append(all, sh.variables[name])
	}
	return all
}

// readAll reads the scripts in the directory of zoo.cfg.
func (sh *shell) readAll(dir string) error {
	// What zkEnv.sh has set by then, in the layout of Apache's release.
	home := filepath.Dir(dir)
	for name, value := range map[string]string{scriptDirVariable: dir, "ZOOKEEPER_PREFIX": home, "ZOOBINDIR": filepath.Join(home, "bin")} {
		sh.variables[name] = variable{name, value, name}
	}
	if sh.value(homeVariable) == "" {
		sh.variables[homeVariable] = variable{homeVariable, home, homeVariable}
	}
	for _, file := range scripts(dir) {
		if err := sh.read(file); err != nil && !errors.Is(err, fs.ErrNotExist) && !isDir(file) {
			return fmt.Errorf("%w; Apache ZooKeeper's scripts take settings from that file, so mend or remove it", err)
		}
	}
	return nil
}

func (sh *shell) read(file string) error {
	if sh.files++; sh.files > maxScripts {
		return fmt.Errorf("%s: scripts include over %d others", file, maxScripts)
	}
	lines, err := readText(file)
	if err != nil {
		return err
	}
	// Like a shell, it acts on the statements that come before a mistake.
	for statement, err := range syntax.NewParser().StmtsSeq(strings.NewReader(strings.TrimPrefix(strings.Join(lines, "\n"), "\ufeff"))) {
		if err != nil {
			line := uint(0)
			if mistake, ok := errors.AsType[syntax.ParseError](err); ok {
				line = mistake.Pos.Line() // its text is left out, since it may quote a password
			}
			sh.warnings = append(sh.warnings, fmt.Sprintf("%s:%d: this is no shell script from here on, and the rest is ignored", file, line))
			break
		}
		sh.follow(file, statement)
	}
	return nil
}

func (sh *shell) follow(file string, statement *syntax.Stmt) {
	switch command := statement.Cmd.(type) {
	case *syntax.DeclClause:
		sh.assign(file, command.Args)
	case *syntax.CallExpr:
		switch {
		case len(command.Args) == 0:
			sh.assign(file, command.Assigns)
		case len(command.Args) > 1:
			sh.call(file, command)
		}
	case *syntax.Block:
		for _, inner := range command.Stmts {
			sh.follow(file, inner)
		}
	case nil:
	default:
		if !sh.takesBranches {
			return
		}
		sh.depth++
		syntax.Walk(command, func(node syntax.Node) bool {
			inner, isStatement := node.(*syntax.Stmt)
			if isStatement {
				sh.follow(file, inner)
			}
			return !isStatement
		})
		sh.depth--
	}
}

// call follows the few built-in commands that change variables.
func (sh *shell) call(file string, command *syntax.CallExpr) {
	switch command.Args[0].Lit() {
	case ".", "source":
		if err := sh.read(sh.expand(command.Args[1])); err != nil && (sh.depth == 0 || !errors.Is(err, fs.ErrNotExist)) {
			sh.warnings = append(sh.warnings, fmt.Sprintf("%s:%d: any settings in the script that this includes are ignored: %v", file, command.Pos().Line(), err))
		}
	case "unset":
		for _, name := range command.Args[1:] {
			delete(sh.variables, name.Lit())
		}
	case "eval":
		sh.warnings = append(sh.warnings, fmt.Sprintf("%s:%d: any settings that eval makes are ignored", file, command.Pos().Line()))
	}
}

func (sh *shell) assign(file string, assignments []*syntax.Assign) {
	for _, a := range assignments {
		if a.Name == nil || a.Naked {
			continue
		}
		v := variable{a.Name.Value, sh.expand(a.Value), fmt.Sprintf("%s:%d", file, a.Pos().Line())}
		if a.Array != nil {
			for _, element := range a.Array.Elems {
				v.value += " " + sh.expand(element.Value)
			}
		}
		if a.Append {
			v.value = sh.variables[v.name].value + v.value
		}
		if len(v.value) > maxFileBytes {
			v.value = unknowable
		}
		sh.variables[v.name] = v
		if sh.depth > 0 && slices.Contains(flagVariables, v.name) {
			sh.conditional = append(sh.conditional, v)
		}
	}
}

func (sh *shell) expand(word *syntax.Word) string {
	text, err := expand.Literal(&expand.Config{
		Env: expand.FuncEnviron(sh.value),
		CmdSubst: func(w io.Writer, _ *syntax.CmdSubst) error {
			_, err := io.WriteString(w, unknowable)
			return err
		},
		ProcSubst: func(*syntax.ProcSubst) (string, error) { return unknowable, nil },
	}, word)
	if err != nil {
		return unknowable
	}
	return text
}
