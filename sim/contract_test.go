package sim_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/storetest"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/sim"
)

// TestContract holds the simulated Env and the real one to the same behaviour.
func TestContract(t *testing.T) {
	clauses := maps.Clone(contract)
	for name, clause := range storetest.Contract {
		clauses[name] = func(t *testing.T, env nodes.Env) { clause(t, env.Store) }
	}
	for name, clause := range clauses {
		t.Run(name+"/real", func(t *testing.T) {
			dir := t.TempDir()
			env, err := host.New(host.Config{Name: "a", DiskDir: filepath.Join(dir, "a", "disk"), StoreDir: filepath.Join(dir, "store")})
			testkit.Must(t, err)
			clause(t, env)
		})
		t.Run(name+"/simulated", func(t *testing.T) {
			for seed := range uint64(5) {
				testkit.Simulate(t, seed, func(w *sim.World) {
					testkit.On(w, "a", func(_ context.Context, env nodes.Env) { clause(t, env) })
				})
			}
		})
	}
}

func TestBucketKeepsTheContract(t *testing.T) {
	for name, clause := range storetest.Contract {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(5) {
				onBucket(t, seed, sim.Bucket{PageSize: 1 + int(seed), PartSize: 500}, func(w *sim.World) {
					testkit.On(w, "a", func(_ context.Context, env nodes.Env) { clause(t, env.Store) })
				})
			}
		})
	}
}

var contract = map[string]func(*testing.T, nodes.Env){
	"files append and read": func(t *testing.T, env nodes.Env) {
		w, err := env.Disk.Create("f")
		testkit.Must(t, err)
		write(t, w, "hello")
		r, err := env.Disk.Open("f")
		testkit.Must(t, err)
		write(t, w, " world")
		testkit.Must(t, errors.Join(w.Sync(), w.Close(), env.Disk.Remove("f")))

		b := make([]byte, 8)
		if n, err := r.ReadAt(b, 6); r.Size() != 5 || string(b[:n]) != "world" || !errors.Is(err, io.EOF) {
			t.Errorf("size %d, read %q, %v", r.Size(), b[:n], err)
		}
		testkit.Must(t, r.Close())
		_, err = r.ReadAt(b, 0)
		wantErr(t, err, fs.ErrClosed)
		_, err = w.Write(b)
		wantErr(t, err, fs.ErrClosed)
	},

	"names": func(t *testing.T, env nodes.Env) {
		disk := env.Disk
		testkit.Must(t, errors.Join(disk.Mkdir("d"), nodes.ReplaceFile(disk, "d/b", []byte("1")), nodes.ReplaceFile(disk, "d/c", []byte("2")),
			disk.Link("d/b", "d/a"), disk.Rename("d/c", "d/b"), disk.Sync("d"), disk.Sync("d/a")))
		if names, err := disk.List("d"); err != nil || !slices.Equal(names, []string{"a", "b"}) {
			t.Errorf("listed %q, %v", names, err)
		}
		wantFile(t, disk, "d/a", "1")
		wantFile(t, disk, "d/b", "2")

		wantErr(t, second(disk.Create("d/a")), fs.ErrExist)
		wantErr(t, disk.Link("d/a", "d/b"), fs.ErrExist)
		wantErr(t, disk.Mkdir("d"), fs.ErrExist)
		wantErr(t, disk.Remove("d"), syscall.ENOTEMPTY)
		for _, err := range []error{
			second(disk.Create("x/y")), second(disk.Open("x")), second(disk.List("x")),
			disk.Remove("x"), disk.Rename("x", "y"), disk.Link("x", "y"), disk.Sync("x"), disk.Mkdir("x/y"),
		} {
			wantErr(t, err, fs.ErrNotExist)
		}
		for _, err := range []error{
			second(disk.Create("../x")), second(disk.Open("/d/a")), second(disk.Open("d")), disk.Rename("d/a", "a"),
			disk.Remove("."), second(env.Store.Create("../x/y")),
		} {
			wantErr(t, err, fs.ErrInvalid)
		}
	},

	"the store is not the disk, and shows what is not synced": func(t *testing.T, env nodes.Env) {
		w, err := env.Store.Create("a/b/log")
		testkit.Must(t, err)
		defer w.Close()
		write(t, w, "unsynced")
		if size, err := env.Store.Settle("a/b/log"); size != 8 || err != nil {
			t.Errorf("settled %d, %v", size, err)
		}
		wantErr(t, second(env.Disk.Open("a/b/log")), fs.ErrNotExist)
		testkit.Must(t, errors.Join(env.Store.Remove("a/b/log"), env.Store.Remove("a/b"), second(env.Store.PutOnce("a/b/again", nil))))
	},

	"streams keep order and end": func(t *testing.T, env nodes.Env) {
		a, b := connect(t, env)
		defer b.Close()
		sent := make([]byte, 3<<20)
		for i := range sent {
			sent[i] = byte(i * i >> 7)
		}
		go func() {
			defer a.Close()
			write(t, a, string(sent))
		}()
		if got, err := io.ReadAll(b); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
		var err error
		for i := 0; err == nil && i < 1000; i++ {
			_, err = b.Write([]byte("anyone?"))
			time.Sleep(time.Millisecond)
		}
		if !errors.Is(err, syscall.EPIPE) && !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("writing to a closed peer gave %v", err)
		}
	},

	"closing with bytes unread resets": func(t *testing.T, env nodes.Env) {
		a, b := connect(t, env)
		defer b.Close()
		write(t, b, "read, unread")
		testkit.Must(t, second(a.Read(make([]byte, 4))))
		testkit.Must(t, a.Close())
		wantErr(t, second(io.ReadAll(b)), syscall.ECONNRESET)
	},

	"deadlines": func(t *testing.T, env nodes.Env) {
		a, b := connect(t, env)
		defer a.Close()
		defer b.Close()
		testkit.Must(t, a.SetDeadline(time.Now().Add(20*time.Millisecond)))
		wantErr(t, second(a.Read(make([]byte, 1))), os.ErrDeadlineExceeded)

		testkit.Must(t, a.SetDeadline(time.Time{}))
		write(t, b, "x")
		testkit.Must(t, second(a.Read(make([]byte, 1))))

		time.AfterFunc(20*time.Millisecond, func() { _ = a.SetWriteDeadline(time.Now()) })
		wantErr(t, second(a.Write(make([]byte, 64<<20))), os.ErrDeadlineExceeded) // nobody reads, so it fills up
	},

	"closing unblocks": func(t *testing.T, env nodes.Env) {
		a, b := connect(t, env)
		defer b.Close()
		time.AfterFunc(10*time.Millisecond, func() { a.Close() })
		wantErr(t, second(a.Read(make([]byte, 1))), net.ErrClosed)
		wantErr(t, a.Close(), net.ErrClosed)

		l, err := env.Net.Listen("127.0.0.1:0")
		testkit.Must(t, err)
		addr := l.Addr().String()
		wantErr(t, second(env.Net.Listen(addr)), syscall.EADDRINUSE)
		cancelled, cancel := context.WithCancel(context.Background())
		cancel()
		wantErr(t, second(env.Net.Dial(cancelled, addr)), context.Canceled)

		closed := make(chan struct{})
		time.AfterFunc(10*time.Millisecond, func() { l.Close(); close(closed) })
		wantErr(t, second(l.Accept()), net.ErrClosed)
		<-closed
		wantErr(t, second(env.Net.Dial(context.Background(), addr)), syscall.ECONNREFUSED)
	},
}

func second[T any](_ T, err error) error { return err }

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got error %v, want %v", got, want)
	}
}

func wantFile(t *testing.T, from nodes.Opener, name, want string) {
	t.Helper()
	if got, err := nodes.ReadFile(from, name); err != nil || string(got) != want {
		t.Errorf("%s holds %q, %v; want %q", name, got, err, want)
	}
}

func write(t *testing.T, w io.Writer, text string) {
	t.Helper()
	if _, err := io.WriteString(w, text); err != nil {
		t.Error(err)
	}
}

func connect(t *testing.T, env nodes.Env) (dialed, accepted net.Conn) {
	t.Helper()
	l, err := env.Net.Listen("127.0.0.1:0")
	testkit.Must(t, err)
	defer l.Close()
	dialed, err = env.Net.Dial(context.Background(), l.Addr().String())
	testkit.Must(t, err)
	accepted, err = l.Accept()
	testkit.Must(t, err)
	return dialed, accepted
}
