package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/table"
)

// maxColumns is how many a read may name.
const maxColumns = 1000

// readFlags are those of read and scan.
type readFlags struct {
	versions int
	asJSON   bool
}

func (r *readFlags) add(cmd *cobra.Command) {
	cmd.Flags().IntVar(&r.versions, "versions", 1, "how many versions of each column to show; 0 for all")
	cmd.Flags().BoolVar(&r.asJSON, "json", false, "print a JSON object for each row, one a line")
}

// options narrows a read to some columns, if any are named.
func (r *readFlags) options(typed []string) (options []client.ReadOption, _ error) {
	var columns []column
	for _, name := range typed {
		c, err := parseColumn(name)
		if err != nil {
			return nil, err
		}
		columns = append(columns, c)
	}
	var filters []table.Filter
	for i, c := range columns {
		switch {
		case slices.Contains(columns[:i], c): // a cell that two filters passed would come twice
		case c.whole:
			filters = append(filters, table.Columns(c.family, table.Range{}))
		case !slices.Contains(columns, column{family: c.family, whole: true}):
			filters = append(filters, table.Column(c.family, c.qualifier))
		}
	}
	if len(filters) == 1 {
		options = append(options, client.Where(filters[0]))
	} else if len(filters) > 1 {
		options = append(options, client.Where(table.Interleave(filters...)))
	}
	if r.versions < 0 {
		return nil, misuse{errors.New("--versions is negative")}
	} else if r.versions > 0 {
		options = append(options, client.MaxVersions(r.versions))
	}
	return options, nil
}

type rowJSON struct {
	Row   string     `json:"row"`
	Cells []cellJSON `json:"cells"`
}

type cellJSON struct {
	Family    string          `json:"family"`
	Qualifier string          `json:"qualifier"`
	Timestamp table.Timestamp `json:"timestamp"`
	Value     string          `json:"value"`
}

// print gives each cell a line, whose first two words are arguments for "table set".
func (r *readFlags) print(out io.Writer, row table.Row) (err error) {
	if r.asJSON {
		spelled := rowJSON{Row: spell.Bytes(row.Key)}
		for _, c := range row.Cells {
			spelled.Cells = append(spelled.Cells, cellJSON{c.Family, spell.Bytes(c.Qualifier), c.Timestamp, spell.Bytes(string(c.Value))})
		}
		return printJSON(out, spelled)
	}
	key := spell.Word(row.Key)
	for i := 0; i < len(row.Cells) && err == nil; i++ {
		c := row.Cells[i]
		_, err = fmt.Fprintf(out, "%s  %s\n", key, describeChange(table.SetAt(c.Family, c.Qualifier, c.Timestamp, c.Value)))
	}
	return err
}

func readCommand(t *target) *cobra.Command {
	var flags readFlags
	var raw bool
	cmd := &cobra.Command{
		Use:   "read TABLE ROW [FAMILY[:QUALIFIER]]...",
		Short: "Print a row, or some of its families and columns",
		Long:  "Read prints a line for each cell, and exits with 1 if there is none.\n\n" + escapes,
		Example: "  kilnd table read people ada\n  kilnd table read people ada info:name --versions 0\n" +
			"  kilnd table read people ada info:photo --raw > ada.png",
		Args: arguments(2, 2+maxColumns),
	}
	cmd.RunE = t.run(cmd, rowTimeout, func(ctx context.Context, c *connection, args []string) error {
		key, keyErr := parseBytes("the row key", args[1])
		options, err := flags.options(args[2:])
		if err := cmp.Or(keyErr, err); err != nil {
			return err
		} else if raw && term.IsTerminal(int(os.Stdout.Fd())) {
			return misuse{errors.New("--raw is not for a terminal; send it to a file or a pipe")}
		}
		switch row, err := c.Table(args[0]).Get(ctx, key, options...); {
		case err != nil:
			return err
		case len(row.Cells) == 0:
			return fmt.Errorf("found no cells in row %s", spell.Short(key, shownKey))
		case !raw:
			return flags.print(c.out, row)
		case len(row.Cells) > 1:
			return misuse{fmt.Errorf("--raw is for one cell, and there are %d; name a column", len(row.Cells))}
		default:
			_, err = c.out.Write(row.Cells[0].Value)
			return err
		}
	})
	flags.add(cmd)
	cmd.Flags().BoolVar(&raw, "raw", false, "write the bytes of one cell's value, and nothing else")
	cmd.MarkFlagsMutuallyExclusive("raw", "json")
	return cmd
}

type scanFlags struct {
	readFlags
	prefix, start, end string
	limit              int
	reverse            bool
}

func scanCommand(t *target) *cobra.Command {
	var flags scanFlags
	cmd := &cobra.Command{
		Use:   "scan TABLE [FAMILY[:QUALIFIER]]...",
		Short: "Print a range of rows",
		Long:  "Scan prints a line for each cell. Its --timeout is for each reply, so a scan may take any time.\n\n" + escapes,
		Example: "  kilnd table scan people --limit 10\n  kilnd table scan people info:name --prefix a\n" +
			"  kilnd table scan people --start b --end d --reverse --json",
		Args: arguments(1, 1+maxColumns),
	}
	cmd.RunE = t.run(cmd, rowTimeout, func(_ context.Context, c *connection, args []string) error {
		return flags.scan(cmd.Context(), c, args[0], args[1:])
	})
	flags.add(cmd)
	f := cmd.Flags()
	f.StringVar(&flags.prefix, "prefix", "", "only the rows whose keys begin with this")
	f.StringVar(&flags.start, "start", "", "only the rows from this `key` on")
	f.StringVar(&flags.end, "end", "", "only the rows before this `key`")
	f.IntVar(&flags.limit, "limit", 0, "stop after this many rows; 0 for no limit")
	f.BoolVar(&flags.reverse, "reverse", false, "go from the last row to the first")
	return cmd
}

func (s *scanFlags) rows() (ranges []table.Range, _ error) {
	prefix, prefixErr := parseBytes("--prefix", s.prefix)
	start, startErr := parseBytes("--start", s.start)
	end, endErr := parseBytes("--end", s.end)
	if err := cmp.Or(prefixErr, startErr, endErr); err != nil {
		return nil, err
	} else if end != "" && end < start {
		return nil, misuse{errors.New("--end is before --start; they keep their meaning with --reverse")}
	} else if both, ok := table.WithPrefix(prefix).Overlap(table.Range{Start: start, End: end}); ok {
		ranges = append(ranges, both)
	}
	return ranges, nil
}

func (s *scanFlags) scan(ctx context.Context, c *connection, name string, columns []string) error {
	ranges, rowsErr := s.rows()
	options, err := s.options(columns)
	if err := cmp.Or(rowsErr, err); err != nil {
		return err
	}
	if s.limit != 0 {
		options = append(options, client.MaxRows(s.limit))
	}
	if s.reverse {
		options = append(options, client.Reverse())
	}

	// Only waiting for the cluster counts, and not waiting for a pager.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(c.timeout, func() { cancel(context.DeadlineExceeded) })
	defer silence.Stop()
	out := bufio.NewWriter(c.out)
	options = append(options, client.OnProgress(func(client.Progress) {
		silence.Stop()
		_ = out.Flush() // an error stays, for the next write or the last flush
		silence.Reset(c.timeout)
	}))
	if len(ranges) == 0 { // a scan would not find out that the table is missing
		_, err := c.Table(name).Schema(ctx)
		return err
	}
	for row, err := range c.Table(name).ScanSet(ctx, ranges, options...) {
		if silence.Stop(); err == nil {
			err = s.print(out, row)
		} else if cause := context.Cause(ctx); errors.Is(cause, context.DeadlineExceeded) {
			err = fmt.Errorf("%w: %w", cause, err)
		}
		if err != nil {
			return cmp.Or(out.Flush(), err)
		}
		silence.Reset(c.timeout)
	}
	return out.Flush()
}
