package scenarios

import "testing"

func TestRealRunSaysThatItHasNoModelOfABucket(t *testing.T) {
	for name, want := range map[string]bool{"bucket-recovery": true, "crash-recovery": false} {
		s, err := Load(name)
		if err != nil {
			t.Fatal(err)
		}
		if left := newRun(s.Trial(1, 0)).notInjected(); (left["bucket"] != "") != want {
			t.Errorf("%s leaves out %v", name, left)
		}
	}
}
