package main

import (
	"sync/atomic"
	"testing"
)

func TestEngineSuiteRejectsWrongRows(t *testing.T) {
	rows := dataset{count: 1000, valueSize: 100, added: new(atomic.Int64)}
	var key, other rowKey
	key.of(7)
	value := fill(make([]byte, 100), 7)
	if err := rows.verify(7, &key, key[:], value); err != nil {
		t.Fatal(err)
	}
	if rows.verify(7, &key, other.of(8), value) == nil || rows.verify(7, &key, key[:], value[1:]) == nil ||
		rows.verify(7, &key, key[:], fill(make([]byte, 100), 8)) == nil {
		t.Error("another row's key or value passed, or a short one")
	}
	for i := range value {
		if value[i] ^= 1; rows.verify(7, &key, key[:], value) == nil {
			t.Errorf("a change of byte %d passed", i)
		}
		value[i] ^= 1
	}
}

func TestEngineSuiteMissesNoRow(t *testing.T) {
	for _, open := range []opener{openKiln, openPebble} {
		rows := dataset{count: 2, valueSize: 100, added: new(atomic.Int64)}
		db, err := open(t.TempDir(), smallCache)
		if err != nil {
			t.Fatal(err)
		}
		for row, complete := range []bool{false, true} {
			if err := db.load(rows, []int{row}); err != nil {
				t.Fatal(err)
			} else if err := scanner(db, rows)(); (err == nil) != complete {
				t.Errorf("%T: with %d rows of 2, a scan gave %v", db, row+1, err)
			}
		}
		if err := db.close(); err != nil {
			t.Error(err)
		}
	}
}
