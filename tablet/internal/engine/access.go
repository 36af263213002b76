package engine

import (
	"cmp"
	"fmt"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/filter"
)

// require checks that a family exists, and that the user has some rights to it.
func (l *layout) require(user, family string, rights ...table.Right) error {
	f, ok := l.families[family]
	if !ok {
		return wire.NoFamily(family)
	}
	for _, r := range rights {
		if err := wire.Require(user, r, f); err != nil {
			return err
		}
	}
	return nil
}

func (l *layout) requireAll(user string, r table.Right) (err error) {
	for i := 0; l.restricted && err == nil && i < len(l.names); i++ {
		err = l.require(user, l.names[i], r)
	}
	return err
}

// permitWrite checks both branches, so that a refusal says nothing of the row.
func (l *layout) permitWrite(user string, req *pb.WriteRequest) (err error) {
	deletesRow := false
	for _, branch := range [][]*pb.Mutation{req.Mutations, req.Otherwise} {
		for _, m := range branch {
			if m.Kind == pb.Mutation_KIND_DELETE_ROW {
				deletesRow = true
			} else if err := l.require(user, m.Family, table.Write); err != nil {
				return err
			}
		}
	}
	for _, u := range req.Updates {
		err = cmp.Or(err, l.require(user, u.Family, table.Read, table.Write))
	}
	if err == nil && deletesRow {
		return l.requireAll(user, table.Write)
	}
	return err
}

// compile refuses a filter that names a family which the user may not read.
func (l *layout) compile(user string, f *pb.Filter) (*filter.Filter, error) {
	return filter.Compile(f, l.names, func(family string) error { return l.require(user, family, table.Read) })
}

// readable returns the columns that a user may read. The rest never reach a filter,
// so not even a count or a condition tells of them.
func (l *layout) readable(user string) (entry.Columns, error) {
	if l.requireAll(user, table.Read) == nil {
		return entry.Columns{}, nil
	}
	var spans []entry.Span
	for _, name := range l.names {
		if l.families[name].Access.Allows(user, table.Read) {
			spans = append(spans, entry.Span{Family: []byte(name)})
		}
	}
	if len(spans) == 0 {
		return entry.Columns{}, fmt.Errorf("%w: user %q may read no family of the table", wire.ErrDenied, user)
	}
	return entry.ColumnsIn(spans...), nil
}

// RequireAdmin returns an error unless the user is an admin of every family.
func (t *Tablet) RequireAdmin(user string) error { return t.schema().requireAll(user, table.Admin) }

func (t *Tablet) schema() *layout {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.layout
}
