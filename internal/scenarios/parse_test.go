package scenarios_test

import (
	"encoding/binary"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/textfile"
)

func TestMistakesAreNamedAndPlaced(t *testing.T) {
	edit := func(from, to string) string { return strings.Replace(small, from, to, 1) }
	fault := func(fields string) string { return small + "faults:\n  scripted:\n    - {" + fields + "}" }
	for text, want := range map[string]string{
		"":                                      `1: the file is empty`,
		"- a":                                   `1:1: the file must be a mapping`,
		"duration: 5s":                          `1:1: the file needs the key "cluster"`,
		edit("duration", "durration"):           `2:1: unknown key "durration" in the file; did you mean "duration"?`,
		edit("masters", "bosses"):               `3:29: unknown key "bosses" in cluster; the choices are lock_replicas, masters,`,
		edit("5s", "5"):                         `2:11: duration must be a duration with a unit`,
		edit("5s", "1 0s"):                      `2:11: duration must be a duration with a unit`,
		edit("5s", "-5s"):                       `2:11: duration must be from 1ms to 12h0m0s`,
		edit("5s", ""):                          `2:1: duration has no value`,
		edit("5s", "[5s]"):                      `2:1: duration must be a single value`,
		edit("5s", "&a 5s"):                     `2:11: anchors, aliases and tags are not supported`,
		edit("5s", strings.Repeat("[", 60_000)): `2:27: nested more than 16 deep`,
		edit("replicas: 1", "replicas: 2"):      `3:26: lock_replicas must be 1, 3 or 5`,
		edit("servers: 1", "servers: 99999999999"): `3:57: tablet_servers must be a whole number from 1 to 1000`,
		edit("lease: 4s", "block_size: 4096"):      `3:72: block_size must be a whole number with a unit`,
		edit("rows}", "row}"):                      `4:20: kind cannot be "row"; did you mean "rows"?`,
		edit("rows}", "rows, value_size: 1B}"):     `4:38: value_size is only for a ledger, versions, tables or backups workload`,
		edit("rows}", "rows, think: 2s..1s}"):      `4:33: think runs backwards`,
		edit("rows}", "rows}, {kind: rows}"):       `4:28: two workloads use the table "rows"`,
		edit("{kind: rows}", ""):                   `4:1: workloads has 0 items`,
		edit("rows}]", "rows}"):                    `4:`,
		small + "duration: 6s":                     `5:1: mapping key "duration" already defined`,
		small + "---\nduration: 6s":                `6:9: a second document`,
		small + "description: caf\xe9":             `5:17: the byte 0xe9 is not UTF-8`,
		small + "checks: {durable: false}":         `5:19: durable must be a mapping`,
		small + "bucket: {page_size: 0}":           `5:21: page_size must be a whole number from 1 to`,
		small + strings.Repeat("#", 300<<10):       ` the file is larger than the limit of 64 KiB`,

		fault("at: 1s, kind: kill, target: tablet"):                             `7:8: scripted needs the key "for"`,
		fault("at: 1s, kind: partition, target: tablet, from: tablet, for: 1s"): `7:8: this partition cuts nothing`,
		fault("at: 5s, kind: reset, target: tablet"):                            `7:12: at must be before the end`,
		fault("at: 1s, kind: reset, target: tablet-2"):                          `7:37: target cannot be "tablet-2"`,
		fault("at: 1s, kind: reset, target: tablet, count: 2"):                  `7:52: count must be a whole number from 1 to 1`,
		fault("at: 1s, kind: kill, target: tablet, for: 1s, from: lock"):        `7:59: from is only for a partition`,
		fault("at: 1s, kind: reset, moment: mid-splat"):                         `7:37: moment cannot be "mid-splat"; did you mean "mid-split"?`,
		fault("at: 1s, kind: reset, target: lock-leader, count: 2"):             `7:57: count is only for a target that is a group`,
		fault("at: 1s, kind: bit-rot, target: lock, for: 1s"):                   `7:50: for is only for a fault that lasts`,
		fault("at: 1s, kind: disk-stall, target: lock, for: 1s, ops: fsync"):    `7:62: ops cannot be "fsync"; did you mean "sync"?`,
		small + "swarm: {workloads: rows, faults: kill}":                        `3:1: cluster is only for a scenario that is not a swarm`,
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), "s.yaml:"+want) {
			t.Errorf("got  %v\nwant %s", err, want)
		}
	}
}

func TestFilesReadAsSaved(t *testing.T) {
	data, err := os.ReadFile("../../scenarios/crash-recovery.yaml")
	testkit.Must(t, err)
	clean := string(data) + "# façade\n"
	wide := func(order binary.AppendByteOrder, text string) string {
		var b []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			b = order.AppendUint16(b, unit)
		}
		return string(b)
	}
	want, err := load(t, clean)
	testkit.Must(t, err)
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, text := range map[string]string{
		"BOM": "\ufeff" + clean, "CRLF": crlf, "CR": strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE": wide(binary.LittleEndian, "\ufeff"+crlf), "UTF-16BE": wide(binary.BigEndian, "\ufeff"+clean),
		"no-break spaces":       strings.ReplaceAll(clean, ": ", ":\u00a0"),
		"UTF-16 without a mark": wide(binary.LittleEndian, clean),
	} {
		s, err := load(t, text)
		testkit.Must(t, err)
		got := s.Trial(1, 0)
		if got.YAML = strings.ReplaceAll(got.YAML, "\u00a0", " "); !reflect.DeepEqual(got, want.Trial(1, 0)) {
			t.Errorf("%s reads differently", name)
		}
	}
}

func FuzzScenario(f *testing.F) {
	f.Add([]byte(small + "faults: {random: [{every: 1s, kind: [kill, partition], target: all, count: 2, for: 1s..2s}]}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := load(t, string(data))
		if _, placed := errors.AsType[*textfile.Error](err); err != nil && !placed {
			t.Fatalf("the error has no place: %v", err)
		}
		if err == nil {
			testkit.Must(t, s.Trial(1, min(s.Duration(), 1e10)).Validate())
		}
	})
}
