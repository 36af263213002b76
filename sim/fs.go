package sim

import (
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/nodes"
)

// A mount is one node's view of a volume.
type mount struct {
	n *Node
	v *volume
}

// do runs one file operation. It takes effect midway through its latency, so a
// fault can land before it, or after it but before the caller knows.
func (m mount) do(op, name string, data []byte, f func() error) error {
	return m.doOr(op, name, data, f, func(injected error) {
		if classOf(op) == Write && injected != syscall.ENOSPC && m.n.damage.IntN(2) == 0 { //nolint:errorlint // never wrapped
			_ = f() // the caller hears of the failure alone
		}
	})
}

// doOr calls failing in the place of f if a fault makes the operation fail.
func (m mount) doOr(op, name string, data []byte, f func() error, failing func(injected error)) error {
	w, class := m.n.w, classOf(op)
	latency := w.config.DiskLatency
	if class == Sync {
		latency = w.config.SyncLatency
	}
	w.mu.Lock()
	half := m.n.slowed(latency.Draw(m.n.io) / 2)
	w.mu.Unlock()
	before, after := half, half
	if class == Read || class == List {
		before, after = 0, 2*half // nothing changes, and a late answer is the harsher case
	}

	time.Sleep(before)
	w.mu.Lock()
	if len(m.n.diskFaults) > 0 && m.n.damage.IntN(2) == 0 {
		m.n.sitOutStalls(op, name)
	}
	traced, err := op, m.n.diskFails(op, name)
	if err != nil {
		failing(err)
		traced, data = op+" failed", nil
	} else {
		err = f()
	}
	w.trace.recordIn(m.n.name, traced, m.v.name, name, data)
	m.n.step()
	m.n.sitOutStalls(op, name)
	w.mu.Unlock()
	time.Sleep(after)

	if err != nil && err != io.EOF { //nolint:errorlint // callers compare with io.EOF itself
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return err
}

// slowed returns a latency, now and then much longer.
func (n *Node) slowed(latency time.Duration) time.Duration {
	if odds := n.w.config.StallOdds; odds > 0 && n.io.IntN(odds) == 0 {
		latency *= time.Duration(1 + n.io.IntN(100))
	}
	return latency
}

func (m mount) find(name string) (*inode, error) {
	if !fs.ValidPath(name) {
		return nil, fs.ErrInvalid
	}
	i := m.v.root
	if name == "." {
		return i, nil
	}
	for part := range strings.SplitSeq(name, "/") {
		if !i.isDir() {
			return nil, syscall.ENOTDIR
		}
		if i = i.entries[part]; i == nil {
			return nil, syscall.ENOENT
		}
	}
	return i, nil
}

func (m mount) findFile(name string) (*inode, error) {
	i, err := m.find(name)
	if err == nil && i.isDir() {
		return nil, fs.ErrInvalid
	}
	return i, err
}

func (m mount) findDir(name string) (*inode, error) {
	i, err := m.find(name)
	if err == nil && !i.isDir() {
		return nil, syscall.ENOTDIR
	}
	return i, err
}

func (m mount) findParent(name string) (*inode, error) {
	if !fs.ValidPath(name) || name == "." {
		return nil, fs.ErrInvalid
	}
	return m.findDir(path.Dir(name))
}

func (m mount) add(name string, target *inode) error {
	dir, err := m.findParent(name)
	if err != nil {
		return err
	}
	if dir.entries[path.Base(name)] != nil {
		return syscall.EEXIST
	}
	m.v.change(dir, change{by: m.n, add: path.Base(name), target: target})
	m.noteName(target, name)
	return nil
}

func (m mount) Create(name string) (nodes.Writer, error) {
	f := &file{m: m, name: name, inode: &inode{writer: m.n}}
	if err := m.do("create", name, nil, func() error { return m.add(name, f.inode) }); err != nil {
		return nil, err
	}
	return f, nil
}

func (m mount) Mkdir(name string) error {
	return m.do("mkdir", name, nil, func() error { return m.add(name, newDir()) })
}

func (m mount) Open(name string) (nodes.Reader, error) {
	f := &file{m: m, name: name}
	err := m.do("open", name, nil, func() (err error) {
		if f.inode, err = m.findFile(name); err == nil {
			f.size = int64(len(f.inode.data))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (m mount) Link(oldName, newName string) error {
	return m.do("link", newName, []byte(oldName), func() error {
		i, err := m.findFile(oldName)
		if err != nil {
			return err
		}
		return m.add(newName, i)
	})
}

func (m mount) Rename(oldName, newName string) error {
	return m.do("rename", newName, []byte(oldName), func() error {
		if path.Dir(oldName) != path.Dir(newName) {
			return fs.ErrInvalid
		}
		i, err := m.findFile(oldName)
		if err != nil {
			return err
		}
		dir, err := m.findParent(newName)
		if err != nil {
			return err
		}
		if old := dir.entries[path.Base(newName)]; old != nil && old.isDir() {
			return syscall.EEXIST
		}
		m.v.change(dir, change{by: m.n, remove: path.Base(oldName), add: path.Base(newName), target: i})
		m.noteName(i, newName)
		return nil
	})
}

func (m mount) Remove(name string) error {
	return m.do("remove", name, nil, func() error {
		dir, err := m.findParent(name)
		if err != nil {
			return err
		}
		switch i := dir.entries[path.Base(name)]; {
		case i == nil:
			return syscall.ENOENT
		case len(i.entries) > 0:
			return syscall.ENOTEMPTY
		}
		m.v.change(dir, change{by: m.n, remove: path.Base(name)})
		return nil
	})
}

func (m mount) List(dir string) (names []string, err error) {
	err = m.do("list", dir, nil, func() error {
		i, err := m.findDir(dir)
		if err == nil {
			names = slices.Sorted(maps.Keys(i.entries))
		}
		return err
	})
	return names, err
}

func (m mount) Sync(name string) error {
	return m.doOr("sync", name, nil, func() error {
		i, err := m.find(name)
		if err == nil {
			m.v.sync(i)
		}
		return err
	}, func(error) {
		if i, err := m.find(name); err == nil {
			m.v.failSync(i, m.n.damage)
		}
	})
}

// A file is an open inode.
type file struct {
	m      mount
	name   string
	inode  *inode
	size   int64 // when it was opened for reading
	offset int   // of the next write
	closed bool

	failedSyncs int // of the inode, that this has been told of
}

func (f *file) do(op string, data []byte, action func() error, failing func()) error {
	return f.m.doOr(op, f.name, data, func() error {
		if f.closed {
			return fs.ErrClosed
		}
		return action()
	}, func(error) {
		if !f.closed {
			failing()
		}
	})
}

func (f *file) Size() int64 { return f.size }

func (f *file) Write(b []byte) (n int, err error) {
	write := func(size int) {
		// If a fault has cut the file short, the write leaves a hole.
		f.inode.data = append(f.inode.data, make([]byte, max(f.offset-len(f.inode.data), 0))...)
		f.inode.data, n = append(f.inode.data, b[:size]...), size
		f.offset += size
		f.m.v.markDirty(f.inode)
	}
	f.m.n.carry(Write, len(b), f.m.v == f.m.n.w.store)
	err = f.do("write", b, func() error { write(len(b)); return nil }, func() {
		damage := f.m.n.damage
		write([]int{0, damage.IntN(len(b) + 1), len(b)}[damage.IntN(3)])
	})
	return n, err
}

// Sync also reports, once, that somebody else's sync of the file has failed, as Linux does.
func (f *file) Sync() error {
	return f.do("sync", nil, func() error {
		if f.m.v.sync(f.inode); f.failedSyncs != f.inode.failedSyncs {
			f.failedSyncs = f.inode.failedSyncs
			return syscall.EIO
		}
		return nil
	}, func() {
		f.m.v.failSync(f.inode, f.m.n.damage)
		f.failedSyncs = f.inode.failedSyncs
	})
}

func (f *file) ReadAt(b []byte, offset int64) (n int, err error) {
	// The trace sees b as the read leaves it, so what the read does not fill must
	// not be left to chance.
	err = f.do("read", b, func() error {
		if offset < 0 {
			return fs.ErrInvalid
		}
		n = copy(b, f.inode.data[min(offset, int64(len(f.inode.data))):])
		if n < len(b) {
			clear(b[n:])
			return io.EOF
		}
		return nil
	}, func() {})
	f.m.n.carry(Read, n, f.m.v == f.m.n.w.store)
	return n, err
}

func (f *file) Close() error {
	f.m.n.w.mu.Lock()
	defer f.m.n.w.mu.Unlock()
	if f.closed {
		return &fs.PathError{Op: "close", Path: f.name, Err: fs.ErrClosed}
	}
	f.closed = true
	return nil
}
