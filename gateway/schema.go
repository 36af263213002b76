package gateway

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/kilnsim/kiln/table"
)

// otherTableFields are those of a Table that a caller may set, and that Kiln has nothing for.
var otherTableFields = []string{
	"change_stream_config", "tiered_storage_config", "row_key_schema",
}

// clusterID is the name of the one cluster that every table is in.
const clusterID = "kiln"

func importSchema(t *adminpb.Table) (table.Schema, error) {
	m := t.ProtoReflect()
	for _, name := range otherTableFields {
		if m.Has(m.Descriptor().Fields().ByName(protoreflect.Name(name))) {
			return table.Schema{}, unimplemented(name)
		}
	}
	families, err := importEach(slices.Sorted(maps.Keys(t.GetColumnFamilies())), func(name string) (table.Family, error) {
		return importFamily(name, t.ColumnFamilies[name])
	})
	policy, badPolicy := importBackupPolicy(t.GetAutomatedBackupPolicy())
	return table.Schema{
		Families: families, Milliseconds: t.GetGranularity() != adminpb.Table_MICROS, Protected: t.GetDeletionProtection(), Backups: policy,
	}, cmp.Or(err, badPolicy)
}

func exportTable(name string, schema table.Schema, view adminpb.Table_View) *adminpb.Table {
	t := &adminpb.Table{Name: name}
	if view == adminpb.Table_REPLICATION_VIEW || view == adminpb.Table_FULL {
		t.ClusterStates = map[string]*adminpb.Table_ClusterState{clusterID: {ReplicationState: adminpb.Table_ClusterState_READY}}
	}
	if view == adminpb.Table_SCHEMA_VIEW || view == adminpb.Table_FULL {
		t.Granularity, t.DeletionProtection, t.ColumnFamilies = adminpb.Table_MICROS, schema.Protected, map[string]*adminpb.ColumnFamily{}
		if schema.Milliseconds {
			t.Granularity = adminpb.Table_MILLIS
		}
		if policy := exportBackupPolicy(schema.Backups); policy != nil {
			t.AutomatedBackupConfig = &adminpb.Table_AutomatedBackupPolicy_{AutomatedBackupPolicy: policy}
			t.EffectiveAutomatedBackupPolicy = policy
		}
		for _, f := range schema.Families {
			t.ColumnFamilies[f.Name] = &adminpb.ColumnFamily{GcRule: exportGCRule(f.Retention), ValueType: exportType(f)}
		}
	}
	return t
}

func importFamily(name string, given *adminpb.ColumnFamily) (f table.Family, err error) {
	if err := table.ValidateName(name); err != nil {
		return f, invalid("family: %v", err)
	}
	f.Name = name
	if f.Retention, err = importGCRule(given.GetGcRule()); err == nil {
		f.Aggregate, f.Type, err = importType(given.GetValueType())
	}
	return f, err
}

// modifyFamilies makes the modifications in order, and returns which of the families
// that there were at first have been dropped.
func modifyFamilies(schema *table.Schema, modifications []*adminpb.ModifyColumnFamiliesRequest_Modification) (dropped []string, err error) {
	created := map[string]bool{}
	for _, m := range modifications {
		i := slices.IndexFunc(schema.Families, func(f table.Family) bool { return f.Name == m.Id })
		switch _, creates := m.Mod.(*adminpb.ModifyColumnFamiliesRequest_Modification_Create); {
		case creates && i >= 0:
			return nil, status.Errorf(codes.AlreadyExists, "family %q already exists", m.Id)
		case creates && len(schema.Families) == table.MaxFamilies:
			return nil, invalid("a table has at most %d families", table.MaxFamilies)
		case creates:
			var f table.Family
			f, err = importFamily(m.Id, m.GetCreate())
			schema.Families, created[m.Id] = append(schema.Families, f), true
		case m.GetUpdate() == nil && !m.GetDrop():
			return nil, unset("modification")
		case i < 0:
			return nil, status.Errorf(codes.NotFound, "%s: %.80q", noFamily, m.Id)
		case m.GetDrop():
			if schema.Families = slices.Delete(schema.Families, i, i+1); !created[m.Id] {
				dropped = append(dropped, m.Id)
			}
		default:
			err = updateFamily(&schema.Families[i], m.GetUpdate(), m.UpdateMask.GetPaths())
		}
		if err != nil {
			return nil, err
		}
	}
	return dropped, nil
}

// updateFamily leaves alone what the API cannot name: the family's group and access.
func updateFamily(f *table.Family, given *adminpb.ColumnFamily, paths []string) (err error) {
	if len(paths) == 0 {
		paths = []string{"gc_rule"}
	}
	for i := 0; err == nil && i < len(paths); i++ {
		switch paths[i] {
		case "gc_rule":
			f.Retention, err = importGCRule(given.GcRule)
		case "value_type":
			var aggregate table.Aggregate
			if aggregate, f.Type, err = importType(given.ValueType); err == nil && aggregate != f.Aggregate {
				err = invalid("Immutable fields 'value_type.aggregate_type' cannot be updated")
			}
		default:
			err = invalid("update_mask names %.80q, not gc_rule or value_type", paths[i])
		}
	}
	return err
}

func importGCRule(rule *adminpb.GcRule) (r table.Retention, err error) {
	if size := proto.Size(rule); size > maxGCRuleSize {
		return r, invalid("a GC rule of %d bytes is over the limit of %d", size, maxGCRuleSize)
	}
	switch given := rule.GetRule().(type) {
	case *adminpb.GcRule_MaxNumVersions:
		if r.MaxVersions = int(given.MaxNumVersions); r.MaxVersions < 1 {
			err = invalid("max_num_versions is %d, not 1 or more", r.MaxVersions)
		}
	case *adminpb.GcRule_MaxAge:
		if r.MaxAge = given.MaxAge.AsDuration().Truncate(time.Microsecond); r.MaxAge < time.Millisecond {
			err = invalid("max_age is %v, not a millisecond or more", r.MaxAge)
		}
	case *adminpb.GcRule_Union_:
		r.Union, err = importEach(given.Union.GetRules(), importGCRule)
	case *adminpb.GcRule_Intersection_:
		r.Intersection, err = importEach(given.Intersection.GetRules(), importGCRule)
	}
	return r, err
}

func exportGCRule(r table.Retention) *adminpb.GcRule {
	var rules []*adminpb.GcRule
	for _, part := range slices.Concat(r.Union, r.Intersection) {
		rules = append(rules, exportGCRule(part))
	}
	out := new(adminpb.GcRule)
	switch {
	case r.MaxVersions > 0:
		out.Rule = &adminpb.GcRule_MaxNumVersions{MaxNumVersions: int32(min(r.MaxVersions, 1<<31-1))}
	case r.MaxAge > 0:
		out.Rule = &adminpb.GcRule_MaxAge{MaxAge: durationpb.New(r.MaxAge)}
	case len(r.Union) > 0:
		out.Rule = &adminpb.GcRule_Union_{Union: &adminpb.GcRule_Union{Rules: rules}}
	case len(r.Intersection) > 0:
		out.Rule = &adminpb.GcRule_Intersection_{Intersection: &adminpb.GcRule_Intersection{Rules: rules}}
	}
	return out
}
