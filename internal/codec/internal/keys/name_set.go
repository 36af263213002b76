package keys

import (
	"bytes"
	"math/bits"
)

// A nameSet numbers the distinct families or qualifiers of a block as they come,
// which is in no order. It is a crit-bit tree. Unlike a hash table, that tells how
// much a new name shares with the others, which the estimate of size needs, and it
// yields the names sorted.
type nameSet struct {
	bytes []byte
	names []setName
	forks []fork
	root  setRef
	last  int32 // the number that add returned last
	shape treeShape
}

type setName struct {
	from, to int
	follower int32 // the name that came after this one last time
}

// A setRef is the index of a fork, or the complement of the number of a name.
type setRef int32

// A fork divides the names under it at the first bit in which they differ.
type fork struct {
	bit   int
	sides [2]setRef
}

// A byte counts as symbolBits bits, of which one is set above the byte's own. So
// the end of a name sorts before any byte.
const symbolBits = 16

func symbol(name []byte, i int) uint16 {
	if i < len(name) {
		return 0x100 | uint16(name[i])
	}
	return 0
}

func bitOf(name []byte, bit int) int {
	return int(symbol(name, bit/symbolBits) << (uint(bit) % symbolBits) >> (symbolBits - 1))
}

func (s *nameSet) name(number int32) []byte { return s.bytes[s.names[number].from:s.names[number].to] }

func (s *nameSet) reset() { *s = nameSet{bytes: s.bytes[:0], names: s.names[:0], forks: s.forks[:0]} }

// add returns the number of a name, and copies the name if it is new.
func (s *nameSet) add(name []byte) int32 {
	if len(s.names) == 0 {
		s.shape.add(len(name), 0, false)
		s.root = ^setRef(s.store(name))
		return 0
	}
	// Rows tend to have the same columns in the same order.
	number := s.names[s.last].follower
	if !bytes.Equal(s.name(number), name) {
		number = s.insert(name)
		s.names[s.last].follower = number
	}
	s.last = number
	return number
}

func (s *nameSet) store(name []byte) int32 {
	s.names = append(s.names, setName{from: len(s.bytes), to: len(s.bytes) + len(name)})
	s.bytes = append(s.bytes, name...)
	return int32(len(s.names) - 1)
}

func (s *nameSet) insert(name []byte) int32 {
	ref := s.root
	for ref >= 0 {
		ref = s.forks[ref].sides[bitOf(name, s.forks[ref].bit)]
	}
	nearest := s.name(int32(^ref))
	shared := sharedLen(nearest, name)
	difference := symbol(nearest, shared) ^ symbol(name, shared)
	if difference == 0 {
		return int32(^ref)
	}
	bit := shared*symbolBits + bits.LeadingZeros16(difference)

	// The forks within one byte are one node of the trie.
	splits := shared < len(nearest) && shared < len(name)
	s.forks = append(s.forks, fork{bit: bit})
	link := &s.root
	for *link >= 0 {
		f := &s.forks[*link]
		splits = splits && f.bit/symbolBits != shared
		if f.bit > bit {
			break
		}
		link = &f.sides[bitOf(name, f.bit)]
	}
	s.shape.add(len(name), shared, splits)

	number, added, side := s.store(name), len(s.forks)-1, bitOf(name, bit)
	s.forks[added].sides[side], s.forks[added].sides[1-side] = ^setRef(number), *link
	*link = setRef(added)
	return number
}

// list adds the names to l in order, and appends their numbers to numbers.
func (s *nameSet) list(l *nameList, numbers []int32) []int32 {
	var buffer [32]setRef
	forks := buffer[:0] // whose second side is yet to be listed
	for ref, shared := s.root, 0; ; {
		for ; ref >= 0; ref = s.forks[ref].sides[0] {
			forks = append(forks, ref)
		}
		l.add(s.name(int32(^ref)), shared)
		numbers = append(numbers, int32(^ref))
		if len(forks) == 0 {
			return numbers
		}
		f := &s.forks[forks[len(forks)-1]]
		forks, ref, shared = forks[:len(forks)-1], f.sides[1], f.bit/symbolBits
	}
}
