package main

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
)

// nameOf returns the nth key or qualifier. They differ, and come in no order.
func nameOf(n int) []byte {
	return hex.AppendEncode(nil, binary.BigEndian.AppendUint64(nil, uint64(n)*0x9e3779b97f4a7c15))
}

// valueOf returns the value that goes with a name. It does not compress.
func valueOf(name []byte, size int) []byte {
	random := rand.NewPCG(binary.LittleEndian.Uint64(name), binary.LittleEndian.Uint64(name[8:]))
	value := make([]byte, 0, size+8)
	for len(value) < size {
		value = binary.LittleEndian.AppendUint64(value, random.Uint64())
	}
	return value[:size]
}

func verify(name, value []byte, size int) error {
	if len(name) != 16 || !bytes.Equal(value, valueOf(name, size)) {
		return fmt.Errorf("%q has the wrong value, %.20q", name, value)
	}
	return nil
}
