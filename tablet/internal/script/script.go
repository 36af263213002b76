// Package script runs clients' Starlark scripts on rows.
//
// As in Sawzall, the whole script runs afresh for each row, and can only emit cells and
// add to totals that it cannot read. So nothing passes from one row to the next, and
// the result does not depend on where a scan was cut into requests.
//
// The interpreter has no limit on memory, and counts a call as one step however much
// it does. So a script is rewritten (rewrite.go) to ask before it does anything whose
// cost is not fixed by its text. The cost is worked out from the operands
// (operators.go, calls.go) and charged to a meter (meter.go).
package script

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"go.starlark.net/resolve"
	"go.starlark.net/starlark"
	"go.starlark.net/syntax"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// Limits are for the run of a script on one row.
type Limits struct {
	Steps  int64
	Time   time.Duration
	Memory int64
	Output int
}

// A reply ends with the row or the page that brings it to any of these, so that the
// client sees progress and other scripts get their turn.
const (
	replySize  = 256 << 10
	replySteps = 4 << 20
	replyPages = 16
	replyTime  = 250 * time.Millisecond
)

const fileName = "script"

var (
	dialect = syntax.FileOptions{While: true, TopLevelControl: true, GlobalReassign: true}

	errReplyFull = errors.New("the reply is full")
)

// A runner makes one reply.
type runner struct {
	meter
	program *starlark.Program
	names   starlark.StringDict
	thread  *starlark.Thread

	row    *row // that is being gathered, or run on
	output output
	reply  pb.ScriptReply

	replyBegan time.Time
	allSteps   int64
	pages      int
}

// Run runs a script on the first rows that scan gives to take, which keeps nothing of a page.
// A fault of the script comes back as wire.ErrInvalid, with its line and column.
func Run(ctx context.Context, source []byte, limits Limits, scan func(take func(*pb.Page) error) error) (*pb.ScriptReply, error) {
	r := &runner{meter: meter{ctx: ctx, limits: limits}, output: output{totals: wire.NewTotals()}, replyBegan: time.Now()}
	// Left nil, Print would write to the standard error.
	r.thread = &starlark.Thread{Print: func(*starlark.Thread, string) {}}
	r.names = r.library()
	maps.Copy(r.names, r.guards())
	if err := r.compile(source); err != nil {
		return nil, err
	}
	var stop error
	err := scan(func(page *pb.Page) error {
		stop = r.take(page)
		return stop
	})
	if errors.Is(stop, errReplyFull) {
		err = nil
	}
	if err != nil {
		return nil, err
	}
	r.reply.Cells = r.output.page.Take()
	for _, name := range slices.Sorted(maps.Keys(r.output.totals.Values)) {
		kind, values := r.output.totals.Kinds[name], r.output.totals.Values[name]
		for _, key := range slices.Sorted(maps.Keys(values)) {
			r.reply.Totals = append(r.reply.Totals, &pb.Total{Name: name, Key: []byte(key), Kind: kind, Value: values[key]})
		}
	}
	return &r.reply, nil
}

func (r *runner) compile(source []byte) (err error) {
	if err := wire.ValidateScriptSize(len(source)); err != nil {
		return err
	}
	defer contain(&err)
	file, err := dialect.Parse(fileName, string(source), 0)
	if err == nil {
		err = rewrite(file)
	}
	if err == nil {
		r.program, err = starlark.FileProgram(file, r.names.Has)
	}
	if e, ok := errors.AsType[syntax.Error](err); ok {
		return fault(e.Pos, "", e.Msg)
	} else if list, ok := errors.AsType[resolve.ErrorList](err); ok {
		return fault(list[0].Pos, "", list[0].Msg)
	}
	return err
}

func (r *runner) take(page *pb.Page) error {
	rows, err := wire.ParsePage(page.Cells)
	if err != nil {
		return err
	}
	for i, part := range rows {
		if err := r.gather(part); err != nil {
			return err
		}
		if page.Open && i == len(rows)-1 {
			break
		}
		if err := r.runRow(); err != nil {
			return err
		}
		if r.reply.Rows++; r.full() {
			r.reply.Through = []byte(part.Key)
			return errReplyFull
		}
	}
	r.reply.Last = page.Last
	// Through may be past the last row, if a filter has dropped those that follow it.
	if r.pages++; !page.Last && len(page.Through) > 0 && r.full() {
		r.reply.Through = slices.Clone(page.Through)
		return errReplyFull
	}
	return nil
}

func (r *runner) full() bool {
	return r.output.size >= replySize || r.allSteps >= replySteps || r.pages >= replyPages || time.Since(r.replyBegan) >= replyTime
}

// gather adds cells to the row that the script runs on next.
func (r *runner) gather(part table.Row) error {
	if r.row == nil {
		r.row, r.memory = &row{key: part.Key}, int64(len(part.Key))
	}
	for _, c := range part.Cells {
		if r.memory += cellSize + int64(len(c.Qualifier)+len(c.Value)); r.memory > r.limits.Memory {
			return wire.Invalid("row %.80q is over a script's limit of %d bytes of memory; narrow it with a filter", part.Key, r.limits.Memory)
		}
		r.row.cells = append(r.row.cells, &cell{c.Family, c.Qualifier, string(c.Value), c.Label, int64(c.Timestamp)})
	}
	return nil
}

func (r *runner) runRow() (err error) {
	defer contain(&err)
	r.start()
	r.output.startRow()
	r.names["row"] = r.row
	_, err = r.program.Init(r.thread, r.names)
	key := r.row.key
	r.row, r.allSteps = nil, r.allSteps+r.steps
	if r.ctx.Err() != nil {
		return r.ctx.Err()
	}
	if e, ok := errors.AsType[*starlark.EvalError](err); ok {
		for _, frame := range slices.Backward(e.CallStack) {
			if frame.Pos.Filename() == fileName {
				return fault(frame.Pos, fmt.Sprintf(", on row %.80q", key), e.Msg)
			}
		}
	}
	if err != nil {
		return wire.Invalid("script, on row %.80q: %.500s", key, err)
	}
	return nil
}

func fault(at syntax.Position, where, message string) error {
	return wire.Invalid("script line %d, column %d%s: %.500s", at.Line, at.Col, where, message)
}

// contain keeps a bug in the interpreter from ending the server. The interpreter
// shares no state with the rest of it, so none is left half changed.
func contain(err *error) {
	if p := recover(); p != nil {
		*err = wire.Invalid("the script broke its interpreter: %.500s", fmt.Sprint(p))
	}
}
