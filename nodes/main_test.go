package nodes_test

import (
	"testing"

	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { sim.Main(m) }
