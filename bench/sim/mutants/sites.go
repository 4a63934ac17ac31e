package main

import (
	"fmt"
	"go/ast"
	"go/token"
	"regexp"
	"strings"
)

// site is one systematic mutant. Each is made so that it compiles, whatever the types are.
type site struct {
	edit
	// name says what it is without a line number, so that it outlasts edits elsewhere.
	name string
	line int
}

// nearMiss holds what each comparison becomes.
var nearMiss = map[token.Token]token.Token{
	token.LSS: token.LEQ, token.LEQ: token.LSS, token.GTR: token.GEQ, token.GEQ: token.GTR, token.EQL: token.NEQ, token.NEQ: token.EQL,
}

// unobserved matches calls that only report, or that a run on one thread cannot miss.
var unobserved = regexp.MustCompile(`^panic\(|\.Msgf?\(|Metrics\(\)|\.Unhandled\(|\.R?(Lock|Unlock)\(\)$`)

// sitesIn lists the mutants of a file: each condition always false and always true, each
// operand of && and || left out, each comparison a near miss, and each call left out.
func sitesIn(path string) ([]site, error) {
	s, err := parse(path)
	if err != nil {
		return nil, err
	}
	f := &finder{source: s, path: path, seen: map[string]int{}}
	for _, function := range s.functions() {
		if f.function = function.Name.Name; f.function != "Describe" && f.function != "String" {
			ast.Inspect(function.Body, f.visit)
		}
	}
	return f.sites, nil
}

type finder struct {
	source
	path, function string
	seen           map[string]int
	sites          []site
}

func (f *finder) visit(n ast.Node) bool {
	switch n := n.(type) {
	case *ast.IfStmt:
		f.force(n.Cond, false)
		f.force(n.Cond, true)
		if assign, ok := n.Init.(*ast.AssignStmt); ok && len(assign.Lhs) == 1 && f.of(assign.Lhs[0]) == "err" {
			if call, ok := assign.Rhs[0].(*ast.CallExpr); ok {
				f.add(call, "is left out", "func() error { if false { _ = "+f.of(call)+" }; return nil }()")
			}
		}
	case *ast.SwitchStmt:
		for _, clause := range n.Body.List {
			if conditions := clause.(*ast.CaseClause).List; n.Tag == nil && len(conditions) > 0 {
				f.force(conditions[0], false)
			}
		}
	case *ast.BinaryExpr:
		if other, compares := nearMiss[n.Op]; compares {
			f.add(n, "has "+other.String(), f.of(n.X)+" "+other.String()+" "+f.of(n.Y))
		} else if n.Op == token.LAND || n.Op == token.LOR {
			f.force(n.X, n.Op == token.LAND)
			f.force(n.Y, n.Op == token.LAND)
		}
	case *ast.BlockStmt:
		f.dropCalls(n.List)
	case *ast.CaseClause:
		f.dropCalls(n.Body)
	}
	return true
}

// force still evaluates the condition, which may have an effect.
func (f *finder) force(condition ast.Expr, value bool) {
	operator := map[bool]string{true: "||", false: "&&"}[value]
	f.add(condition, fmt.Sprint("is ", value), fmt.Sprintf("((%s) %s %v)", f.of(condition), operator, value))
}

func (f *finder) dropCalls(statements []ast.Stmt) {
	for _, statement := range statements {
		if call, ok := statement.(*ast.ExprStmt); ok && !unobserved.MatchString(f.of(call)) {
			f.add(call, "is left out", "if false { "+f.of(call)+" }")
		}
	}
}

func (f *finder) add(n ast.Node, what, text string) {
	name := fmt.Sprintf("%s, %s: `%.120s` %s", f.path, f.function, strings.Join(strings.Fields(f.of(n)), " "), what)
	if f.seen[name]++; f.seen[name] > 1 {
		name += fmt.Sprintf(" (no. %d)", f.seen[name])
	}
	from := f.offset(n.Pos())
	f.sites = append(f.sites, site{edit{f.path, from, f.offset(n.End()), text}, name, 1 + strings.Count(string(f.text[:from]), "\n")})
}
