package paper

import (
	"math/bits"
	"sync"
	"time"
)

// Each power of two has 1<<precision buckets, so a bucket is under 1% wide.
const precision = 7

// latencies is a histogram, whose size does not grow with a run's length. It is safe for concurrent use.
type latencies struct {
	mu      sync.Mutex
	buckets [(64 - precision) << precision]int
	count   int
	longest time.Duration
}

func (l *latencies) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.buckets[shift<<precision+int(d>>shift)]++
	l.count, l.longest = l.count+1, max(l.longest, d)
}

// within returns a time that so many in a thousand of the calls did not exceed.
func (l *latencies) within(thousandths int) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	left := (l.count*thousandths + 999) / 1000
	for i, n := range &l.buckets {
		if left -= n; left <= 0 {
			shift := max(i>>precision-1, 0)
			return min(time.Duration(i-shift<<precision+1)<<shift-1, l.longest)
		}
	}
	return l.longest
}
