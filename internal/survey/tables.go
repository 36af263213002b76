package survey

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A Table is a user's or the system's.
type Table struct {
	Name   string `json:"name"`
	Count  int    `json:"tablets"`
	Served int    `json:"served"`
	Bytes  int64  `json:"bytes"` // of the tablets that are served

	Families []string `json:"-"`
	Rate     float64  `json:"-"`
	Tablets  []Tablet `json:"-"`
	flaw     error
}

// A Tablet is what METADATA has of one, and what its server says.
type Tablet struct {
	ID     uint64
	Rows   table.Range
	Server string // the address of its owner, or empty
	Served bool
	Files  int
	Bytes  int64
	Rate   float64 // requests a second
}

// A directory is what the lock service knows.
type directory struct {
	voters  []string
	master  string
	servers []*pb.Server
	tables  []*pb.Table // with the system's, and none that is being made or deleted
	root    *pb.Tablet
}

func (s *surveyor) readDirectory(ctx context.Context) (d *directory, err error) {
	d = &directory{tables: []*pb.Table{metadata.SystemTable(metadata.RootName), metadata.SystemTable(metadata.MetadataName)}}
	if d.voters, err = s.locks.Replicas(ctx); err != nil {
		return nil, errors.New(causeOf(ctx, err))
	}
	var files []lock.File
	for _, dir := range []string{"/", metadata.ServersDir, metadata.TablesDir} {
		listed, _, err := s.locks.List(ctx, dir)
		if err != nil && !errors.Is(err, lock.ErrNotFound) { // a new cluster has no directories
			return nil, err
		}
		files = append(files, listed...)
	}
	for _, f := range files {
		switch {
		case f.Path == metadata.MasterLock:
			d.master = string(f.Data)
		case f.Path == metadata.RootFile:
			d.root, err = metadata.ParseTablet(f.Data)
		case table.WithPrefix(metadata.ServersDir + "/").Contains(f.Path):
			d.servers = append(d.servers, &pb.Server{Id: f.Version, Address: string(f.Data)})
		case table.WithPrefix(metadata.TableFile("")).Contains(f.Path):
			var t *pb.Table
			if t, err = metadata.ParseTable(f.Data); err == nil && t.Ready && !t.Deleted {
				d.tables = append(d.tables, t)
			}
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.Path, err)
		}
	}
	return d, nil
}

// readTables returns no tables with an error, since it cannot tell which tablets it missed.
func (s *surveyor) readTables(ctx context.Context, d *directory) ([]Table, error) {
	tables := []Table{}
	if d.root == nil {
		return tables, errors.New("no master has made it yet")
	}
	serving := sync.OnceValue(func() map[placement]*pb.Status_Tablet { return s.askServers(ctx, d.servers) })
	go serving()
	defer serving()

	c := s.file.Cluster().Client(s.network)
	defer c.Close()
	states := []*pb.Tablet{d.root}
	for _, name := range []string{metadata.RootName, metadata.MetadataName} {
		found, err := metadata.ParseTablets(c.Table(name).Scan(ctx, table.Range{}, client.Where(metadata.States())))
		if err != nil {
			return tables, err
		}
		states = slices.Concat(states, found)
	}
	byTable := metadata.ByTable(states)
	for _, stored := range d.tables {
		tables = append(tables, tableOf(stored, byTable[stored.Id], serving()))
	}
	return tables, nil
}

func tableOf(stored *pb.Table, states []*pb.Tablet, serving map[placement]*pb.Status_Tablet) Table {
	t := Table{Name: stored.Name, Count: len(states), flaw: metadata.Whole(stored.Name, states)}
	for _, f := range stored.Schema.GetFamilies() {
		t.Families = append(t.Families, f.Name)
	}
	for _, state := range states {
		said := serving[placement{state.Owner.GetId(), state.Id}]
		if said != nil {
			t.Served, t.Bytes, t.Rate = t.Served+1, t.Bytes+said.Size, t.Rate+said.Rate
		}
		t.Tablets = append(t.Tablets, Tablet{
			ID: state.Id, Rows: metadata.Rows(state), Server: state.Owner.GetAddress(), Served: said != nil,
			Files: len(state.Contents.GetFiles()), Bytes: said.GetSize(), Rate: said.GetRate(),
		})
	}
	return t
}

type placement struct{ server, tablet uint64 }

func (s *surveyor) askServers(ctx context.Context, servers []*pb.Server) map[placement]*pb.Status_Tablet {
	statuses := make([]*pb.Status, len(servers))
	var asking sync.WaitGroup
	for i, server := range servers {
		asking.Go(func() { // one that does not answer serves nothing
			statuses[i], _ = wire.Status.Call(ctx, s.mail, server.Address, &pb.StatusRequest{Server: server.Id})
		})
	}
	asking.Wait()
	serving := map[placement]*pb.Status_Tablet{}
	for i, status := range statuses {
		for _, t := range status.GetTablets() {
			serving[placement{servers[i].Id, t.Id}] = t
		}
	}
	return serving
}
