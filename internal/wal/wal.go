// Package wal is the commit log that all the tablets of one server share.
//
// A log belongs to one life of a server and is never reopened for writing. In the
// store it is the directory logs/SERVER, holding:
//
//	LIVE                 empty; revoked when the server is declared dead
//	000001.log ...       records (package record), each a pb.LogBatch
//	END                  one record, a pb.LogFiles; made after that
//	000001.RANDOM.sorted a record for each tablet that has entries in that file
//	000001.index         one record, a pb.LogIndex of such a copy
//
// The last three are derived from the log's files, and are made again if they are damaged.
//
// Apart from the log, in durable/SERVER, is its watermark: how far it is known to be durable.
// The writer raises that at each roll, when it stops, and otherwise in the background. So
// recovery can tell a tail that a crash tore from one that was acknowledged and then lost.
//
// Fencing needs no clock. The writer syncs, then looks for LIVE, then acknowledges.
// Recovery revokes LIVE, then measures the files. So either the writer misses it, or
// recovery sees the write. And since the fence is an absence, it still holds when the
// whole log has been deleted, however long the writer was stopped for. The store
// sees to it that no late request brings LIVE back; a late write of a file lies beyond END.
//
// Each file's first record lists the earlier files that are still needed, with their
// sizes. Others are deleted only once that record has passed the same sync and check,
// so recovery can tell a released file from a lost one. The sizes let the writer walk
// away from a slow write, whatever that then leaves behind.
package wal

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/kilnsim/kiln/internal/metadata"
)

const fileSuffix = ".log"

// A logDir is the directory of one log.
type logDir string

func dirOf(server uint64) logDir { return logDir(metadata.DirOf(metadata.LogsDir, server)) }

func (d logDir) named(number uint64, suffix string) string {
	return fmt.Sprintf("%s/%06d%s", d, number, suffix)
}
func (d logDir) file(number uint64) string { return d.named(number, fileSuffix) }
func (d logDir) live() string              { return string(d) + "/LIVE" }
func (d logDir) end() string               { return string(d) + "/END" }

func fileNumber(name string) (uint64, bool) {
	digits, ok := strings.CutSuffix(name, fileSuffix)
	number, err := strconv.ParseUint(digits, 10, 64)
	return number, ok && err == nil
}
