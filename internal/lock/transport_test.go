package lock

import (
	"io"
	"testing"

	"github.com/hashicorp/raft"
)

// A new leader's request can have no entries, and a commit index that has risen since it chose them.
func TestFollowerDoesNotCommitAnEarlierLeadersEntry(t *testing.T) {
	for limited, want := range map[bool]uint64{false: 3, true: 2} {
		config, store, snapshots := raft.DefaultConfig(), raft.NewInmemStore(), raft.NewInmemSnapshotStore()
		config.LocalID, config.LogOutput = "follower", io.Discard
		address, own := raft.NewInmemTransport("follower")
		_, leader := raft.NewInmemTransport("leader")
		leader.Connect(address, own)
		members := raft.Configuration{Servers: []raft.Server{{ID: "follower", Address: address, Suffrage: raft.Nonvoter}, {ID: "leader", Address: "leader"}}}
		if err := raft.BootstrapCluster(config, store, store, snapshots, own, members); err != nil {
			t.Fatal(err)
		}
		if err := store.StoreLogs([]*raft.Log{{Index: 2, Term: 1}, {Index: 3, Term: 1}}); err != nil {
			t.Fatal(err)
		}
		follower, err := raft.NewRaft(config, new(raft.MockFSM), store, store, snapshots, own)
		if err != nil {
			t.Fatal(err)
		}
		req := &raft.AppendEntriesRequest{
			RPCHeader: raft.RPCHeader{ProtocolVersion: config.ProtocolVersion, ID: []byte("leader"), Addr: []byte("leader")},
			Term:      2, PrevLogEntry: 2, PrevLogTerm: 1, LeaderCommitIndex: 3,
		}
		if limited {
			limitCommit(req)
		}
		if err := leader.AppendEntries("follower", address, req, new(raft.AppendEntriesResponse)); err != nil || follower.CommitIndex() != want {
			t.Errorf("limited: %v; the follower has committed up to %d, not %d; %v", limited, follower.CommitIndex(), want, err)
		}
		if err := follower.Shutdown().Error(); err != nil {
			t.Error(err)
		}
	}
}
