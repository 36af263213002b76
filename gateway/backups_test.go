package gateway

import (
	"fmt"
	"path"
	"strings"
	"testing"
	"time"

	admin "cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"cloud.google.com/go/longrunning/autogen/longrunningpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/testkit"
)

const (
	ownCluster = instance + "/clusters/kiln"
	day        = 24 * time.Hour
)

func expireIn(d time.Duration) string {
	return fmt.Sprintf("expire_time {seconds: %d}", time.Now().Add(d).Unix())
}

func (s subject) backUp(id, fields string) (*longrunningpb.Operation, error) {
	return s.CreateBackup(s.ctx, parse[admin.CreateBackupRequest](`parent: %q backup_id: %q backup {source_table: %q %s}`, ownCluster, id, s.name, fields))
}

func (s subject) restoreFrom(id string) (*longrunningpb.Operation, error) {
	return s.RestoreTable(s.ctx, parse[admin.RestoreTableRequest](`parent: %q table_id: %q backup: %q`, instance, s.id(), backupName(instance, id)))
}

func (s subject) poll(t *testing.T, name string) *longrunningpb.Operation {
	t.Helper()
	op, err := longrunningpb.NewOperationsClient(s.conn).GetOperation(s.ctx, &longrunningpb.GetOperationRequest{Name: name})
	testkit.Must(t, err)
	return op
}

func (s subject) finishBackup(t *testing.T, id, fields string) *admin.Backup {
	t.Helper()
	op, err := s.backUp(id, fields)
	testkit.Must(t, err)
	for !op.Done {
		time.Sleep(10 * time.Millisecond)
		op = s.poll(t, op.Name)
	}
	b := new(admin.Backup)
	testkit.Must(t, op.GetResponse().UnmarshalTo(b))
	return b
}

func TestTheLifeOfABackup(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s, restored := r.table(t.Context(), "t"), r.table(t.Context(), "u")
	testkit.Must(t, s.create(`deletion_protection: true column_families {key: "f" value {gc_rule {max_num_versions: 1}}}`))
	testkit.Must(t, s.mutate("r", set("f", "q", 1000, "v")))
	b := s.finishBackup(t, "b", expireIn(day))
	got, err := s.GetBackup(s.ctx, &admin.GetBackupRequest{Name: b.Name})
	if err != nil || !proto.Equal(got, b) || b.Name != ownCluster+"/backups/b" || b.SourceTable != s.name || b.State != admin.Backup_READY || b.SizeBytes == 0 {
		t.Errorf("the backup is %v, and then %v, %v", b, got, err)
	}

	op, err := restored.restoreFrom("b")
	testkit.Must(t, err)
	if again := s.poll(t, op.Name); !op.Done || again.GetResponse().GetTypeUrl() != op.GetResponse().GetTypeUrl() {
		t.Errorf("the operation is %v, and then %v", op, again)
	}
	restored.expectTable(t, admin.Table_SCHEMA_VIEW, fmt.Sprintf(`granularity: MILLIS column_families {key: "f" value {gc_rule {}}}
		restore_info {source_type: BACKUP backup_info {backup: %q source_table: %q start_time {%v} end_time {%v}}}`, b.Name, s.name, b.StartTime, b.EndTime))
	if row, err := r.native.Table("u").Get(s.ctx, "r"); len(row.Cells) != 1 {
		t.Errorf("the restored row is %v, %v", row, err)
	}

	update := func(id, fields, mask string) error {
		return errorOf(s.UpdateBackup(s.ctx, parse[admin.UpdateBackupRequest](`backup {name: %q %s} update_mask {paths: [%s]}`, backupName(instance, id), fields, mask)))
	}
	create := func(parent, source string) error {
		return errorOf(s.CreateBackup(s.ctx, parse[admin.CreateBackupRequest](`parent: %q backup_id: "c" backup {source_table: %q %s}`, parent, source, expireIn(day))))
	}
	testkit.Must(t, update("b", expireIn(89*day), `"expire_time"`))
	expectCode(t, codes.InvalidArgument, map[string]error{
		"no expiry":            errorOf(s.backUp("c", "")),
		"an early expiry":      errorOf(s.backUp("c", expireIn(5*time.Hour))),
		"a late expiry":        errorOf(s.backUp("c", expireIn(91*day))),
		"a long id":            errorOf(s.backUp(strings.Repeat("c", 51), expireIn(day))),
		"a path":               errorOf(s.backUp("a/b", expireIn(day))),
		"a time to cool":       errorOf(s.backUp("c", expireIn(day)+" hot_to_standard_time {}")),
		"every cluster":        create(instance+"/clusters/-", s.name),
		"another instance":     create(ownCluster, "projects/p/instances/other/tables/t"),
		"an update to too far": update("b", expireIn(91*day), `"expire_time"`),
		"no mask":              update("b", expireIn(day), ""),
		"another field":        update("b", expireIn(day), `"source_table"`),
		"no source":            errorOf(s.RestoreTable(s.ctx, &admin.RestoreTableRequest{Parent: instance, TableId: "v"})),
	})
	expectCode(t, codes.Unimplemented, map[string]error{"a hot backup": errorOf(s.backUp("c", expireIn(day)+" backup_type: HOT"))})
	expectCode(t, codes.AlreadyExists, map[string]error{"the backup": errorOf(s.backUp("b", expireIn(day))), "the table": errorOf(restored.restoreFrom("b"))})

	remove := func() error { return errorOf(s.DeleteBackup(s.ctx, &admin.DeleteBackupRequest{Name: b.Name})) }
	testkit.Must(t, remove())
	missing := map[string]error{
		"a get":           errorOf(s.GetBackup(s.ctx, &admin.GetBackupRequest{Name: b.Name})),
		"an update":       update("b", expireIn(day), `"expire_time"`),
		"a deletion":      remove(),
		"a restore":       errorOf(r.table(s.ctx, "v").restoreFrom("b")),
		"the source":      create(ownCluster, instance+"/tables/none"),
		"another cluster": create(instance+"/clusters/east", s.name),
	}
	expectCode(t, codes.NotFound, missing)
	for what, err := range missing {
		if strings.Contains(fmt.Sprint(err), noFamily) {
			t.Errorf("%s: %v", what, err)
		}
	}
}

func TestTheOperationOfABackupThatCannotFinishAtOnce(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t)
	testkit.Must(t, s.mutate("r", set("f", "q", 1000, "v")))
	r.full.Store(true)
	var names []string
	for _, id := range []string{"kept", "deleted"} {
		b, err := r.native.Table(s.id()).StartBackup(s.ctx, id, time.Time{})
		testkit.Must(t, err)
		op, err := backupOperation(instance, b)
		testkit.Must(t, err)
		names = append(names, op.Name)
	}
	if op := s.poll(t, names[0]); op.Done {
		t.Errorf("with the store full, the operation is %v", op)
	}
	expectCode(t, codes.FailedPrecondition, map[string]error{"a restore": errorOf(r.table(s.ctx, "u").restoreFrom("kept"))})
	testkit.Must(t, r.native.DeleteBackup(s.ctx, "deleted"))
	r.full.Store(false)
	testkit.Must(t, errorOf(r.native.AwaitBackup(s.ctx, "kept")))
	if kept, deleted := s.poll(t, names[0]), s.poll(t, names[1]); kept.GetResponse() == nil || deleted.GetError().GetCode() != int32(codes.NotFound) {
		t.Errorf("the operations are %v and %v", kept, deleted)
	}
}

func TestListBackupsInPages(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t)
	for i, id := range []string{"b", "c", "a", "other"} {
		s.finishBackup(t, id, expireIn(time.Duration(9-i)*day))
	}
	for fields, want := range map[string]string{
		``:                              "other a c b",
		`page_size: 3 order_by: "name"`: "a b c | other",
		`page_size: 1 filter: "NOT name:other" order_by: " state,  expire_time desc"`: "b | c | a",
	} {
		req, pages := parse[admin.ListBackupsRequest](`parent: "%s/clusters/-" %s`, instance, fields), []string{}
		for len(pages) == 0 || req.PageToken != "" {
			reply, err := s.ListBackups(s.ctx, req)
			testkit.Must(t, err)
			var ids []string
			for _, b := range reply.Backups {
				ids = append(ids, path.Base(b.Name))
			}
			pages, req.PageToken = append(pages, strings.Join(ids, " ")), reply.NextPageToken
		}
		if got := strings.Join(pages, " | "); got != want {
			t.Errorf("%s: got %q, want %q", fields, got, want)
		}
	}
	first, err := s.ListBackups(s.ctx, &admin.ListBackupsRequest{Parent: ownCluster, PageSize: 1})
	testkit.Must(t, err)
	listing := func(fields string) error {
		return errorOf(s.ListBackups(s.ctx, parse[admin.ListBackupsRequest](`parent: %q %s`, ownCluster, fields)))
	}
	expectCode(t, codes.InvalidArgument, map[string]error{
		"an unknown field":      listing(`order_by: "age"`),
		"an unknown direction":  listing(`order_by: "name down"`),
		"a bad filter":          listing(`filter: "name"`),
		"a bad token":           listing(`page_token: "x"`),
		"another query's token": listing(fmt.Sprintf(`filter: "name:a" page_token: %q`, first.NextPageToken)),
	})
}

var filtered = exportBackup(instance, client.Backup{
	Name: "Howl-1", Table: "prod", Ready: true, Size: 100, Started: time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC), Ended: time.Date(2026, 1, 3, 0, 0, 0, 0, time.UTC),
})

var backupFilters = map[string]string{
	` `: "true", `name:howl`: "true", `NAME : HOWL`: "true", `name:"howl"`: "false", `name:"howl-1"`: "true", `name != howl-1`: "false",
	`source_table:` + instance + `/tables/prod`: "true", `source_table = "` + instance + `/tables/prod"`: "true", `source_table:test`: "false",
	`state:READY`: "true", `state:creating`: "false", `size_bytes > 100`: "false", `size_bytes>=100`: "true",
	`(name:howl) AND (start_time < "2026-01-02T00:00:01Z")`: "true", `(name:howl)(end_time<=2026-01-02T00:00:01Z)`: "false",
	`expire_time > "2999-01-01T00:00:00Z"`: "true", `NOT(state:READY) or name:howl`: "true", `name:x AND name:y OR name:howl`: "false",
	`age > 1`: `at byte 0: "age" is not name`, `name`: "must be followed", `name:`: "a value is missing", `name:"x`: "not closed", `(name:x`: "not closed",
	`name:x)`: "closes nothing", `name:x AND`: `"" is not name`, `state:GONE`: "CREATING or READY", `size_bytes>1GB`: "a whole number", `end_time>noon`: "a time such as",
	strings.Repeat("(", maxQuerySize+1): "over the limit",
}

func TestBackupFilters(t *testing.T) {
	for text, want := range backupFilters {
		passes, err := parseBackupFilter(text)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(passes(filtered))
		}
		if !strings.Contains(got, want) {
			t.Errorf("%.80s: got %s, want %s", text, got, want)
		}
	}
}

func FuzzBackupQuery(f *testing.F) {
	for text := range backupFilters {
		f.Add(text)
	}
	f.Add("state, name desc")
	f.Fuzz(func(t *testing.T, text string) {
		passes, err := parseBackupFilter(text)
		if err != nil && status.Code(err) != codes.InvalidArgument {
			t.Fatal(err)
		}
		if negated, negatedErr := parseBackupFilter("NOT (" + text + ")"); err == nil && negatedErr == nil && passes(filtered) == negated(filtered) {
			t.Error("the filter agrees with its negation")
		}
		later := proto.CloneOf(filtered)
		later.Name, later.StartTime = "z", timestamppb.New(time.Unix(1<<32, 0))
		if order, err := parseBackupOrder(text); err == nil && (order(filtered, later) == 0 || order(filtered, later) != -order(later, filtered)) {
			t.Error("the order is not total")
		}
	})
}

func TestAutomatedBackupPolicy(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.table(t.Context(), "t")
	policy := func(days int, more string) string {
		return fmt.Sprintf("automated_backup_policy {retention_period {seconds: %d} %s}", days*86400, more)
	}
	update := func(fields, mask string) error {
		return errorOf(s.UpdateTable(s.ctx, parse[admin.UpdateTableRequest](`table {name: %q %s} update_mask {paths: %q}`, s.name, fields, mask)))
	}
	const daily, rest = "frequency {seconds: 86400}", " granularity: MILLIS deletion_protection: true"
	testkit.Must(t, s.create(policy(3, "")+rest))
	s.expectTable(t, admin.Table_SCHEMA_VIEW, policy(3, daily)+" effective_"+policy(3, daily)+rest)
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if all, err := r.native.Backups(s.ctx); len(all) > 0 && all[0].Automated && all[0].Expires.Sub(all[0].Started).Round(time.Hour) == 3*day {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("the backups are %v, %v", all, err)
		}
	}
	testkit.Must(t, update(policy(90, ""), "automated_backup_policy.retention_period"))
	expectCode(t, codes.InvalidArgument, map[string]error{
		"too brief": update(policy(2, ""), "automated_backup_policy"),
		"too long":  update(policy(91, ""), "automated_backup_policy"),
		"hourly":    update(policy(3, "frequency {seconds: 3600}"), "automated_backup_policy.frequency"),
		"no field":  update(policy(3, ""), "automated_backup_policy.colour"),
		"empty":     r.table(s.ctx, "u").create("automated_backup_policy {}"),
	})
	s.expectTable(t, admin.Table_SCHEMA_VIEW, policy(90, daily)+" effective_"+policy(90, daily)+rest)
	testkit.Must(t, update("", "automated_backup_policy"))
	s.expectTable(t, admin.Table_SCHEMA_VIEW, rest)
}
