package script

import (
	"fmt"
	"math/big"

	"go.starlark.net/syntax"
)

// The rewriting puts in calls of guards, whose names no script can spell:
//
//	a block         $tick(steps, bytes) first, for what its text alone costs
//	x + y           $binary(+, x, y)
//	x += y          x += $update(+, x, y)
//	x[k] += y       $x = x; $k = $key(k); $x[$k] += $update(+, $x[$k], y)
//	f(x, *y, **z)   $call(f, x, *$spread(y), **$spread(z))
//	x[k]            x[$key(k)]
//	x[k] = v        x[$store(k)] = v, and likewise {k: v}
//	x[i:j]          $slice(x[i:j]), or $stride(x[i:j:n])
//
// A guard has the position of what it guards, so errors point into the source. A kind
// of node that is not known here is refused.
const (
	guardTick   = "$tick"
	guardBinary = "$binary"
	guardUpdate = "$update"
	guardCall   = "$call"
	guardSpread = "$spread"
	guardKey    = "$key"
	guardStore  = "$store"
	guardSlice  = "$slice"
	guardStride = "$stride"
)

// maxNesting is of the syntax tree, in which each elif and each operator of a chain
// is a level.
const maxNesting = 200

type cost struct{ steps, bytes int64 }

type rewriter struct {
	cost  cost  // of the present block so far
	nodes int64 // in the file so far
	depth int
	err   error
}

func rewrite(file *syntax.File) error {
	var r rewriter
	file.Stmts = r.block(file.Stmts)
	return r.err
}

func (r *rewriter) refuse(at syntax.Position, format string, args ...any) {
	if r.err == nil {
		r.err = syntax.Error{Pos: at, Msg: fmt.Sprintf(format, args...)}
	}
}

// enter counts a node, and reports whether to go into it. If so, leave must follow.
func (r *rewriter) enter(n syntax.Node) bool {
	if r.err == nil && r.depth == maxNesting {
		r.refuse(syntax.Start(n), "nested more than %d deep", maxNesting)
	}
	if r.err != nil {
		return false
	}
	r.depth++
	r.nodes++
	r.cost.steps++
	return true
}

func (r *rewriter) leave() { r.depth-- }

// apart returns the cost of what f rewrites, and keeps that out of the present block's.
func (r *rewriter) apart(f func()) cost {
	outer := r.cost
	r.cost = cost{}
	f()
	inner := r.cost
	r.cost = outer
	return inner
}

func (r *rewriter) block(stmts []syntax.Stmt) (out []syntax.Stmt) {
	if len(stmts) == 0 {
		return nil
	}
	at := syntax.Start(stmts[0])
	out = make([]syntax.Stmt, 1, 1+len(stmts))
	c := r.apart(func() {
		for _, s := range stmts {
			out = append(out, r.stmt(s)...)
		}
	})
	out[0] = &syntax.ExprStmt{X: tick(at, c)}
	return out
}

// repeated rewrites an expression that is evaluated more often than its block.
func (r *rewriter) repeated(at syntax.Position, e syntax.Expr) syntax.Expr {
	c := r.apart(func() { e = r.expr(e) })
	return &syntax.BinaryExpr{X: tick(at, c), OpPos: at, Op: syntax.AND, Y: e}
}

func (r *rewriter) stmt(s syntax.Stmt) []syntax.Stmt {
	if !r.enter(s) {
		return nil
	}
	defer r.leave()
	switch s := s.(type) {
	case *syntax.BranchStmt:
	case *syntax.ExprStmt:
		s.X = r.expr(s.X)
	case *syntax.ReturnStmt:
		s.Result = r.expr(s.Result)
	case *syntax.IfStmt:
		s.Cond, s.True, s.False = r.expr(s.Cond), r.block(s.True), r.block(s.False)
	case *syntax.ForStmt:
		s.X = r.expr(s.X)
		c := r.apart(func() { r.target(s.Vars) })
		s.Body = append([]syntax.Stmt{&syntax.ExprStmt{X: tick(s.For, c)}}, r.block(s.Body)...)
	case *syntax.WhileStmt:
		s.Cond, s.Body = r.repeated(s.While, s.Cond), r.block(s.Body)
	case *syntax.DefStmt:
		r.function(s.Params, func() { s.Body = r.block(s.Body) })
	case *syntax.AssignStmt:
		if s.Op != syntax.EQ {
			return r.update(s)
		}
		r.target(s.LHS)
		s.RHS = r.expr(s.RHS)
	case *syntax.LoadStmt:
		r.refuse(s.Load, "a script cannot load others")
	default:
		r.refuse(syntax.Start(s), "a script cannot have this statement")
	}
	return []syntax.Stmt{s}
}

// function charges for a closure as if it captured a variable for each of its nodes.
func (r *rewriter) function(params []syntax.Expr, body func()) {
	before := r.nodes
	for _, p := range params {
		if withDefault, ok := p.(*syntax.BinaryExpr); ok {
			withDefault.Y = r.expr(withDefault.Y)
		}
	}
	body()
	r.cost.bytes += 2*slotSize + slotSize/2*(r.nodes-before+int64(len(params)))
}

// update keeps the operator, which changes a list or a dict in place.
func (r *rewriter) update(s *syntax.AssignStmt) (out []syntax.Stmt) {
	var old syntax.Expr
	switch lhs := unparen(s.LHS).(type) {
	case *syntax.Ident:
		old = ident(lhs.NamePos, lhs.Name)
	case *syntax.IndexExpr:
		at := lhs.Lbrack
		out = []syntax.Stmt{
			&syntax.AssignStmt{OpPos: at, Op: syntax.EQ, LHS: ident(at, "$x"), RHS: r.expr(lhs.X)},
			&syntax.AssignStmt{OpPos: at, Op: syntax.EQ, LHS: ident(at, "$k"), RHS: call(at, guardKey, r.expr(lhs.Y))},
		}
		lhs.X, lhs.Y = ident(at, "$x"), ident(at, "$k")
		old = &syntax.IndexExpr{X: ident(at, "$x"), Lbrack: at, Y: ident(at, "$k"), Rbrack: at}
	default:
		r.refuse(s.OpPos, "%s needs a variable or an element on its left", s.Op)
		return nil
	}
	op := s.Op - syntax.PLUS_EQ + syntax.PLUS
	s.RHS = call(s.OpPos, guardUpdate, number(s.OpPos, int64(op)), old, r.expr(s.RHS))
	return append(out, s)
}

// target rewrites what is assigned to. The resolver refuses any kind not named here.
func (r *rewriter) target(e syntax.Expr) {
	if !r.enter(e) {
		return
	}
	defer r.leave()
	var parts []syntax.Expr
	switch e := e.(type) {
	case *syntax.IndexExpr:
		e.X, e.Y = r.expr(e.X), call(e.Lbrack, guardStore, r.expr(e.Y))
	case *syntax.DotExpr:
		e.X = r.expr(e.X)
	case *syntax.ParenExpr:
		r.target(e.X)
	case *syntax.ListExpr:
		parts = e.List
	case *syntax.TupleExpr:
		parts = e.List
	}
	for _, part := range parts {
		r.target(part)
	}
}

func (r *rewriter) expr(e syntax.Expr) syntax.Expr {
	if e == nil || !r.enter(e) {
		return e
	}
	defer r.leave()
	switch e := e.(type) {
	case *syntax.Ident:
	case *syntax.Literal:
		if n, ok := e.Value.(*big.Int); ok && n.BitLen() > maxIntBits {
			r.refuse(e.TokenPos, "%v", errBigInt)
		}
	case *syntax.ParenExpr:
		e.X = r.expr(e.X)
	case *syntax.DotExpr:
		e.X = r.expr(e.X)
	case *syntax.UnaryExpr:
		e.X = r.expr(e.X)
	case *syntax.CondExpr:
		e.Cond, e.True, e.False = r.expr(e.Cond), r.expr(e.True), r.expr(e.False)
	case *syntax.BinaryExpr:
		if e.X, e.Y = r.expr(e.X), r.expr(e.Y); e.Op != syntax.AND && e.Op != syntax.OR {
			return call(e.OpPos, guardBinary, number(e.OpPos, int64(e.Op)), e.X, e.Y)
		}
	case *syntax.IndexExpr:
		e.X, e.Y = r.expr(e.X), call(e.Lbrack, guardKey, r.expr(e.Y))
	case *syntax.SliceExpr:
		if e.X, e.Lo, e.Hi, e.Step = r.expr(e.X), r.expr(e.Lo), r.expr(e.Hi), r.expr(e.Step); e.Step != nil {
			return call(e.Lbrack, guardStride, e)
		}
		return call(e.Lbrack, guardSlice, e)
	case *syntax.ListExpr:
		r.elements(e.List, slotSize)
	case *syntax.TupleExpr:
		r.elements(e.List, slotSize)
	case *syntax.DictExpr:
		r.elements(e.List, dictSize)
	case *syntax.DictEntry:
		e.Key, e.Value = call(e.Colon, guardStore, r.expr(e.Key)), r.expr(e.Value)
	case *syntax.Comprehension:
		r.comprehension(e)
	case *syntax.LambdaExpr:
		r.function(e.Params, func() { e.Body = r.repeated(e.Lambda, e.Body) })
	case *syntax.CallExpr:
		r.call(e)
	default:
		r.refuse(syntax.Start(e), "a script cannot have this expression")
	}
	return e
}

func (r *rewriter) elements(list []syntax.Expr, whenEmpty int64) {
	r.cost.bytes += whenEmpty + slotSize*int64(len(list))
	for i := range list {
		list[i] = r.expr(list[i])
	}
}

// comprehension has each clause pay for its own text, and the body for its element.
func (r *rewriter) comprehension(e *syntax.Comprehension) {
	if r.cost.bytes += slotSize; e.Curly {
		r.cost.bytes += dictSize
	}
	var clauses []syntax.Node
	paying := func(at syntax.Position, f func()) {
		clauses = append(clauses, &syntax.IfClause{If: at, Cond: tick(at, r.apart(f))})
	}
	for i, clause := range e.Clauses {
		switch c := clause.(type) {
		case *syntax.ForClause:
			if i == 0 {
				c.X = r.expr(c.X)
			} else {
				c.X = r.repeated(c.For, c.X)
			}
			clauses = append(clauses, c)
			paying(c.For, func() { r.target(c.Vars) })
		case *syntax.IfClause:
			c.Cond = r.repeated(c.If, c.Cond)
			clauses = append(clauses, c)
		default:
			r.refuse(syntax.Start(c), "a script cannot have this clause")
		}
	}
	paying(e.Lbrack, func() {
		e.Body = r.expr(e.Body)
		r.cost.bytes += slotSize
	})
	e.Clauses = clauses
}

func (r *rewriter) call(e *syntax.CallExpr) {
	args := []syntax.Expr{r.expr(e.Fn)}
	for _, arg := range e.Args {
		if named, ok := arg.(*syntax.BinaryExpr); ok && named.Op == syntax.EQ {
			named.Y = r.expr(named.Y)
		} else if star, ok := arg.(*syntax.UnaryExpr); ok && (star.Op == syntax.STAR || star.Op == syntax.STARSTAR) {
			star.X = call(star.OpPos, guardSpread, r.expr(star.X))
		} else {
			arg = r.expr(arg)
		}
		args = append(args, arg)
	}
	e.Fn, e.Args = ident(e.Lparen, guardCall), args
}

func unparen(e syntax.Expr) syntax.Expr {
	if p, ok := e.(*syntax.ParenExpr); ok {
		return unparen(p.X)
	}
	return e
}

func ident(at syntax.Position, name string) *syntax.Ident {
	return &syntax.Ident{NamePos: at, Name: name}
}

func number(at syntax.Position, n int64) syntax.Expr {
	return &syntax.Literal{Token: syntax.INT, TokenPos: at, Value: n}
}

func call(at syntax.Position, guard string, args ...syntax.Expr) syntax.Expr {
	return &syntax.CallExpr{Fn: ident(at, guard), Lparen: at, Args: args, Rparen: at}
}

func tick(at syntax.Position, c cost) syntax.Expr {
	return call(at, guardTick, number(at, c.steps), number(at, c.bytes))
}
