package audit

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
)

// surveyTimeout bounds one attempt, which may be asking a server that has gone.
const surveyTimeout = 15 * time.Second

// Survey reads what it can of METADATA, and tries until each of its tablets has either
// answered or rightly reported one of the damaged files.
func (a Auditor) Survey(ctx context.Context, rotted []string) (*workload.Layout, error) {
	for pause := (backoff.Backoff{Longest: time.Second}); ; {
		attempt, cancel := context.WithTimeout(ctx, surveyTimeout)
		layout, err := a.survey(attempt, rotted)
		if cancel(); err == nil || workload.IsFailure(err) || errors.Is(err, client.ErrCorrupt) {
			return layout, err
		}
		if err := pause.Wait(ctx, err); err != nil {
			return nil, err
		}
	}
}

func (a Auditor) survey(ctx context.Context, rotted []string) (*workload.Layout, error) {
	root, err := a.root(ctx)
	if err != nil {
		return nil, err
	}
	layout, tablets := &workload.Layout{Tablets: map[string][]*pb.Tablet{}}, []*pb.Tablet{root}
	for i := 0; i < len(tablets); i++ {
		holder := tablets[i]
		if holder.TableId >= metadata.FirstUserID {
			continue
		}
		pages, err := a.appendPages(ctx, nil, holder)
		if workload.ReportsDamage(err, rotted) {
			layout.Partial, err = true, workload.CheckReport(err, rotted, holder)
		}
		if err != nil {
			return nil, err
		}
		tablets = append(tablets, slices.Concat(pages...)...)
	}
	tables, err := a.tables(ctx)
	byTable := metadata.ByTable(tablets)
	for _, t := range tables {
		if err == nil && t.Ready && !t.Deleted {
			if layout.Tablets[t.Name] = byTable[t.Id]; !layout.Partial {
				err = metadata.Whole(t.Name, byTable[t.Id])
			}
		}
	}
	return layout, err
}
