//go:build race

package sim

import "sync"

type worldLock = sync.Mutex
