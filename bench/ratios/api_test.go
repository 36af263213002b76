package main

import (
	"testing"

	"cloud.google.com/go/bigtable"
)

func TestAWrongRowFailsTheAPISuite(t *testing.T) {
	s := &apiSide{values: make([]byte, 2*apiValueSize)}
	s.values[apiValueSize-1] = 1
	cell := bigtable.ReadItem{Row: "k", Value: s.value(0)}
	if err := s.verify(bigtable.Row{apiFamily: {cell}}, "k", 0); err != nil {
		t.Error(err)
	}
	for name, row := range map[string]bigtable.Row{
		"no row":         nil,
		"another key":    {apiFamily: {{Row: "other", Value: cell.Value}}},
		"another value":  {apiFamily: {{Row: "k", Value: s.value(1)}}},
		"a second cell":  {apiFamily: {cell, cell}},
		"another family": {apiFamily: {cell}, "other": {cell}},
	} {
		if s.verify(row, "k", 0) == nil {
			t.Errorf("%s passed", name)
		}
	}
}
