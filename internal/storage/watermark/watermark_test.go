package watermark_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

func TestWatermarkOnlyRises(t *testing.T) {
	dir, err := host.Dir(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	store, highest := nodes.DirStore(dir), watermark.Mark{File: 1_000_000, Size: 7}
	for _, m := range []watermark.Mark{{File: 2, Size: 900}, highest, highest, {File: 999_999, Size: 8}} {
		if err := watermark.Write(store, "marks", m); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := watermark.Read(store, "marks"); got != highest || err != nil {
		t.Errorf("read %v, %v; want %v", got, err, highest)
	}
	if kept, _ := store.Exists("marks/000002-000000000900"); kept {
		t.Error("a lower mark was left behind")
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{"000003-000000065536", "3-4", "000001--00000000001", ".DS_Store"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if m, ok := watermark.Parse(text); ok && (m.String() != text || m.Size < 0) || !ok && m != (watermark.Mark{}) {
			t.Errorf("%q is read as %v, %v", text, m, ok)
		}
	})
}

func TestRecorderFollowsABusyLogAndRestsWithIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sizes []int64
		r := watermark.NewRecorder(func(m watermark.Mark) error { sizes = append(sizes, m.Size); return nil })
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		defer stop()
		go func() {
			for size := range int64(10) {
				r.Advance(watermark.Mark{File: 1, Size: size + 1})
				time.Sleep(110 * time.Millisecond)
			}
		}()
		if err := r.Run(ctx); err != nil || !slices.Equal(sizes, []int64{5, 10}) {
			t.Errorf("recorded %v, and ended with %v", sizes, err)
		}
	})
}

func TestCatchUpWaitsOnlyPastTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		broken := errors.New("broken")
		r := watermark.NewRecorder(func(watermark.Mark) error { return broken })
		r.Advance(watermark.Mark{File: 1})
		time.Sleep(watermark.Window)
		if err := r.CatchUp(); err != nil {
			t.Errorf("within the window: %v", err)
		}
		time.Sleep(time.Millisecond)
		for range 2 {
			if err := r.CatchUp(); !errors.Is(err, broken) {
				t.Errorf("past the window: %v", err)
			}
		}
	})
}
