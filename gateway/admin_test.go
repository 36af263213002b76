package gateway

import (
	"fmt"
	"slices"
	"testing"
	"time"

	admin "cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

func (s subject) expectTable(t *testing.T, view admin.Table_View, fields string) {
	t.Helper()
	got, err := s.GetTable(s.ctx, &admin.GetTableRequest{Name: s.name, View: view})
	if want := parse[admin.Table]("name: %q %s", s.name, fields); err != nil || !proto.Equal(got, want) {
		t.Errorf("the table is %v, %v; want %v", got, err, want)
	}
}

func TestTableKeepsWhatItWasGiven(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).table(t.Context(), "t")
	const schema = `granularity: MICROS deletion_protection: true column_families [
		{key: "plain" value {gc_rule {}}},
		{key: "text" value {gc_rule {} value_type {string_type {encoding {utf8_bytes {}}}}}},
		{key: "least" value {gc_rule {} value_type {aggregate_type {min {} input_type {` + int64Type + `} state_type {` + int64Type + `}}}}},
		{key: "ruled" value {gc_rule {union {rules [{max_num_versions: 9}, {intersection {rules [{max_num_versions: 1}, {max_age {seconds: 60}}]}}]}}}}]`
	const states = ` cluster_states {key: "kiln" value {replication_state: READY}}`
	testkit.Must(t, s.create(schema))
	s.expectTable(t, admin.Table_VIEW_UNSPECIFIED, schema)
	s.expectTable(t, admin.Table_NAME_ONLY, "")
	s.expectTable(t, admin.Table_REPLICATION_VIEW, states)
	s.expectTable(t, admin.Table_FULL, schema+states)
}

func TestBadTablesAreNotMade(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.table(t.Context(), "t")
	family := func(fields string) error { return s.create(`column_families {key: "f" value {` + fields + `}}`) }
	expectCode(t, codes.InvalidArgument, map[string]error{
		"no id":          r.table(s.ctx, "").create(""),
		"a path":         r.table(s.ctx, "a/b").create(""),
		"a bad family":   s.create(`column_families {key: "a:b" value {}}`),
		"an empty split": s.create("", ""),
		"no versions":    family(`gc_rule {max_num_versions: 0}`),
		"a short age":    family(`gc_rule {max_age {nanos: 999999}}`),
		"a sum of text":  family(`value_type {aggregate_type {sum {} input_type {string_type {}}}}`),
		"no parent":      errorOf(s.CreateTable(s.ctx, &admin.CreateTableRequest{TableId: "t"})),
	})
	expectCode(t, codes.Unimplemented, map[string]error{
		"HyperLogLog":      family(`value_type {aggregate_type {hllpp_unique_count {} input_type {bytes_type {}}}}`),
		"another encoding": family(`value_type {aggregate_type {sum {} input_type {int64_type {encoding {ordered_code_bytes {}}}}}}`),
		"a change stream":  s.create(`change_stream_config {}`),
		"hot backups":      s.create(`automated_backup_policy {retention_period {seconds: 259200} keep_hot_duration {seconds: 86400}}`),
		"tiers":            s.create(`tiered_storage_config {}`),
		"a key's schema":   s.create(`row_key_schema {}`),
	})
	if names, err := r.native.Tables(s.ctx); err != nil || len(names) > 0 {
		t.Errorf("the tables are %q, %v", names, err)
	}
}

func TestListTablesInPages(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	for _, id := range []string{"c", "a", "b"} {
		testkit.Must(t, r.table(t.Context(), id).create(""))
	}
	var got []string
	for req := (&admin.ListTablesRequest{Parent: instance, PageSize: 2}); len(got) == 0 || req.PageToken != ""; {
		page, err := r.ListTables(t.Context(), req)
		testkit.Must(t, err)
		for _, listed := range page.Tables {
			got = append(got, listed.Name[len(instance):])
		}
		got, req.PageToken = append(got, "|"), page.NextPageToken
	}
	if want := []string{"/tables/a", "/tables/b", "|", "/tables/c", "|"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// everyCall makes each call that names a table. Those that succeed leave it deleted.
func (s subject) everyCall() map[string]error {
	errs := s.eachWay("r", deleteRow)
	errs["ReadRows"] = errorOf(s.read(""))
	errs["SampleRowKeys"] = errorOf(s.samples(""))
	errs["ReadModifyWriteRow"] = errorOf(s.update("r", increment("f", "q", 1)))
	errs["GetTable"] = errorOf(s.GetTable(s.ctx, &admin.GetTableRequest{Name: s.name}))
	errs["GenerateConsistencyToken"] = errorOf(s.GenerateConsistencyToken(s.ctx, &admin.GenerateConsistencyTokenRequest{Name: s.name}))
	errs["ModifyColumnFamilies"] = s.modify(`{id: "new" create {}}`)
	errs["UpdateTable"] = s.protect(false)
	errs["DropRowRange"] = s.drop("delete_all_data_from_table: true")
	errs["DeleteTable"] = s.delete()
	return errs
}

func TestDeletedTableIsGoneForEveryGateway(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t)
	expectCode(t, codes.AlreadyExists, map[string]error{"a second table": s.create("")})
	expectCode(t, codes.OK, s.everyCall())
	expectCode(t, codes.NotFound, s.everyCall())

	testkit.Must(t, s.create(usualTable))
	testkit.Must(t, s.mutate("r", set("f", "q", 0, "old")))
	testkit.Must(t, r.native.Table(s.id()).Delete(s.ctx))
	testkit.Must(t, r.native.CreateTable(s.ctx, s.id(), table.Schema{Families: []table.Family{{Name: "f"}}}))
	testkit.Must(t, s.mutate("s", set("f", "q", 0, "new")))
	s.expect(t, "", "s f:q@0=new")
}

func TestFamiliesChangeInOneStep(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).table(t.Context(), "t")
	testkit.Must(t, s.create(`column_families [{key: "f" value {}}, {key: "g" value {}}]`))
	const createF, dropF, createH = `{id: "f" create {}}`, `{id: "f" drop: true}`, `{id: "h" create {}}`
	for _, requests := range [][][]string{{{dropF}, {createF}}, {{dropF, createF}}, {{dropF, createF, dropF, createF}}} {
		testkit.Must(t, s.mutate("r", set("f", "q", 0, "dropped"), set("g", "q", 0, "kept")))
		for _, modifications := range requests {
			testkit.Must(t, s.modify(modifications...))
		}
		s.expect(t, "", "r g:q@0=kept")
	}
	const dropG = `{id: "g" drop: true}`
	expectCode(t, codes.AlreadyExists, map[string]error{"create": s.modify(dropG, createH, createF)})
	expectCode(t, codes.NotFound, map[string]error{"drop": s.modify(dropG, dropG), "update": s.modify(dropG, `{id: "h" update {}}`)})
	expectCode(t, codes.InvalidArgument, map[string]error{
		"nothing": s.modify(), "no change": s.modify(dropG, `{id: "f"}`), "drop: false": s.modify(`{id: "g" drop: false}`),
		"a bad mask":      s.modify(dropG, `{id: "f" update {} update_mask {paths: "name"}}`),
		"a new aggregate": s.modify(`{id: "g" update {value_type {aggregate_type {sum {} input_type {` + int64Type + `}}}} update_mask {paths: "value_type"}}`),
	})
	s.expect(t, "", "r g:q@0=kept")
	s.expectTable(t, admin.Table_SCHEMA_VIEW, `granularity: MILLIS column_families [{key: "f" value {gc_rule {}}}, {key: "g" value {gc_rule {}}}]`)
}

func TestGCRulesTakeEffect(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	now := time.Now().Truncate(time.Second).UnixMicro()
	times := []int64{now, now - 1000, now - 2000, 2000, 1000}
	const day = `{max_age {seconds: 86400}}`
	for rule, kept := range map[string]int{
		`{}`: 5, `{max_num_versions: 2}`: 2, day: 3,
		`{union {rules [{max_num_versions: 4}, ` + day + `]}}`:        3,
		`{intersection {rules [{max_num_versions: 4}, ` + day + `]}}`: 4,
	} {
		s, want := r.newTable(t), []string(nil)
		for _, at := range times {
			testkit.Must(t, s.mutate("r", set("f", "q", at, "")))
			want = append(want, fmt.Sprintf("r f:q@%d=", at))
		}
		testkit.Must(t, s.modify(`{id: "f" update {gc_rule `+rule+`}}`))
		s.expect(t, "", want[:kept]...)
	}
}

func TestDropRowRange(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t, "a\xff\x01")
	for _, row := range []string{"a", "a\xff", "a\xff\xff", "b"} {
		testkit.Must(t, s.mutate(row, set("f", "", 0, "")))
	}
	expectCode(t, codes.InvalidArgument, map[string]error{"no target": s.drop(""), "an empty prefix": s.drop(`row_key_prefix: ""`)})
	testkit.Must(t, s.drop("delete_all_data_from_table: false"))
	testkit.Must(t, s.drop(`row_key_prefix: "a\xff"`))
	s.expect(t, "", "a f:@0=", "b f:@0=")
	testkit.Must(t, s.drop("delete_all_data_from_table: true"))
	testkit.Must(t, s.mutate("b", set("f", "later", 0, "")))
	s.expect(t, "", "b f:later@0=")
}

func TestDeletionProtection(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	testkit.Must(t, s.mutate("r", set("f", "q", 0, "v"), set("g", "q", 0, "v")))
	testkit.Must(t, s.protect(true))
	expectCode(t, codes.FailedPrecondition, map[string]error{
		"the table": s.delete(), "a family": s.modify(`{id: "f" drop: true}`), "a family, to make it again": s.modify(`{id: "f" drop: true}`, `{id: "f" create {}}`),
	})
	testkit.Must(t, s.modify(`{id: "h" create {}}`))
	testkit.Must(t, s.mutate("r", deleteTimes("g", "q", 0, 0)))
	s.expect(t, "", "r f:q@0=v")
	testkit.Must(t, s.protect(false))
	testkit.Must(t, s.delete())
}

func TestConsistencyTokenIsForItsTable(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s, other := r.newTable(t), r.newTable(t)
	token, err := s.GenerateConsistencyToken(s.ctx, &admin.GenerateConsistencyTokenRequest{Name: s.name})
	testkit.Must(t, err)
	check := func(name string) (*admin.CheckConsistencyResponse, error) {
		return s.CheckConsistency(s.ctx, &admin.CheckConsistencyRequest{Name: name, ConsistencyToken: token.ConsistencyToken})
	}
	if reply, err := check(s.name); !reply.GetConsistent() {
		t.Errorf("got %v, %v", reply, err)
	}
	expectCode(t, codes.InvalidArgument, map[string]error{"another table": errorOf(check(other.name))})
	expectCode(t, codes.NotFound, map[string]error{"no table": errorOf(check(s.name + "x"))})
}
