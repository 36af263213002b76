// Package raft finds open bugs of hashicorp/raft by simulation. Its tests run
// package kv, an ordinary user of that library, under seeded faults, and then
// Kiln's lock service under the same ones. See docs/raft.md.
package raft
