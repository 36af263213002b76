package monitor

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/survey"
)

const (
	pageSize = 200 // tables or tablets
	shownKey = 48  // bytes of a row key
)

// A view is what one page shows: the whole cluster, or some of its tablets.
type view struct {
	Cluster *survey.Cluster
	Title   string // of a list of tablets; empty for the whole cluster
	Tables  []survey.Table
	Tablets []tabletRow
	Pager   pager

	Table, Row string // for the form that finds a row's tablet

	NodesUp, Count, Served int
	Bytes                  int64
}

type tabletRow struct {
	survey.Tablet
	Table, From, To, Owner string
}

type refusal struct {
	status int
	text   string
}

func newView(c *survey.Cluster, query url.Values) (*view, *refusal) {
	v := &view{Cluster: c, Table: query.Get("table"), Row: query.Get("row")}
	for _, n := range c.Nodes {
		if n.State != survey.Down && n.State != survey.Replaced {
			v.NodesUp++
		}
	}
	for _, t := range c.Tables {
		v.Count, v.Served, v.Bytes = v.Count+t.Count, v.Served+t.Served, v.Bytes+t.Bytes
	}
	number, err := strconv.Atoi(cmp.Or(query.Get("page"), "1"))
	if err != nil || number < 1 {
		return nil, &refusal{http.StatusBadRequest, "the page is not a number from 1 up"}
	}
	row, err := spell.Parse(v.Row)
	if err != nil {
		return nil, &refusal{http.StatusBadRequest, "the row key: " + err.Error()}
	}

	var wanted func(*survey.Tablet) bool
	switch server := query.Get("server"); {
	case v.Table != "" && !slices.ContainsFunc(c.Tables, func(t survey.Table) bool { return t.Name == v.Table }):
		return nil, &refusal{http.StatusNotFound, "there is no such table, or METADATA cannot be read"}
	case v.Table != "":
		v.Title, wanted = "Tablets of table "+v.Table, func(t *survey.Tablet) bool { return row == "" || t.Rows.Contains(row) }
	case server != "" && !slices.ContainsFunc(c.Nodes, func(n survey.Node) bool { return n.Address == server }):
		return nil, &refusal{http.StatusNotFound, "there is no such server"}
	case server != "":
		v.Title, wanted = "Tablets of server "+c.NameOf(server), func(t *survey.Tablet) bool { return t.Server == server }
	case query.Has("unserved"):
		v.Title, wanted = "Tablets out of service", func(t *survey.Tablet) bool { return !t.Served }
	default:
		v.Tables, v.Pager = paginate(c.Tables, number, query)
		return v, nil
	}
	v.list(wanted, number, query)
	return v, nil
}

// list fills in one page of the tablets that are wanted.
func (v *view) list(wanted func(*survey.Tablet) bool, number int, query url.Values) {
	type match struct {
		table  *survey.Table
		tablet *survey.Tablet
	}
	var matches []match
	for i := range v.Cluster.Tables {
		t := &v.Cluster.Tables[i]
		for j := 0; j < len(t.Tablets) && (v.Table == "" || v.Table == t.Name); j++ {
			if wanted(&t.Tablets[j]) {
				matches = append(matches, match{t, &t.Tablets[j]})
			}
		}
	}
	matches, v.Pager = paginate(matches, number, query)
	for _, m := range matches {
		from, to := spell.Range(m.tablet.Rows.Start, m.tablet.Rows.End, shownKey)
		v.Tablets = append(v.Tablets, tabletRow{*m.tablet, m.table.Name, from, to, v.Cluster.NameOf(m.tablet.Server)})
	}
}

// A pager is a page's place in a list. A link is empty if it would lead nowhere new.
type pager struct {
	Text                        string
	First, Previous, Next, Last string
}

// paginate gives the last page for a number beyond it, since lists shrink.
func paginate[T any](all []T, number int, query url.Values) ([]T, pager) {
	last := max((len(all)+pageSize-1)/pageSize, 1)
	number = min(number, last)
	link := func(to int) string {
		if to == number || to < 1 || to > last {
			return ""
		}
		query.Set("page", strconv.Itoa(to))
		return "?" + query.Encode()
	}
	from, to := (number-1)*pageSize, min(number*pageSize, len(all))
	p := pager{First: link(1), Previous: link(number - 1), Next: link(number + 1), Last: link(last)}
	if last > 1 {
		p.Text = fmt.Sprintf("%d to %d of %d", from+1, to, len(all))
	}
	return all[from:to], p
}
