package gateway

import (
	"cmp"
	"context"
	"encoding/base64"
	"slices"
	"strings"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"cloud.google.com/go/longrunning/autogen/longrunningpb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

// An adminService is google.bigtable.admin.v2.BigtableTableAdmin.
type adminService struct {
	adminpb.UnimplementedBigtableTableAdminServer
	*backend
}

func (s *adminService) CreateTable(ctx context.Context, req *adminpb.CreateTableRequest) (*adminpb.Table, error) {
	schema, badSchema := importSchema(req.Table)
	splits, badSplit := importEach(req.InitialSplits, func(split *adminpb.CreateTableRequest_Split) (string, error) {
		return string(split.Key), checkRowKey(split.Key)
	})
	if err := cmp.Or(checkInstance(req.Parent), badSchema, badSplit, checkNewID("table", req.TableId)); err != nil {
		return nil, err
	}
	slices.Sort(splits)
	return exportTable(req.Parent+"/tables/"+req.TableId, schema, adminpb.Table_SCHEMA_VIEW),
		s.call(ctx, effort{}, func(ctx context.Context, c *client.Client) error {
			return c.CreateTable(ctx, req.TableId, schema, slices.Compact(splits)...)
		})
}

// ListTables gives the last table of a page as the token for the next.
func (s *adminService) ListTables(ctx context.Context, req *adminpb.ListTablesRequest) (*adminpb.ListTablesResponse, error) {
	view := cmp.Or(req.View, adminpb.Table_NAME_ONLY)
	if err := checkInstance(req.Parent); err != nil {
		return nil, err
	} else if req.PageSize < 0 {
		return nil, invalid("a page size of %d is negative", req.PageSize)
	} else if view != adminpb.Table_NAME_ONLY && view != adminpb.Table_REPLICATION_VIEW {
		return nil, unimplemented("lists of tables in the view " + view.String())
	}
	reply := new(adminpb.ListTablesResponse)
	return reply, s.call(ctx, effort{}, func(ctx context.Context, c *client.Client) error {
		ids, err := c.Tables(ctx)
		ids = slices.DeleteFunc(ids, func(id string) bool { return id <= req.PageToken })
		if n := int(req.PageSize); n > 0 && len(ids) > n {
			ids, reply.NextPageToken = ids[:n], ids[n-1]
		}
		for _, id := range ids {
			reply.Tables = append(reply.Tables, exportTable(req.Parent+"/tables/"+id, table.Schema{}, view))
		}
		return err
	})
}

func (s *adminService) GetTable(ctx context.Context, req *adminpb.GetTableRequest) (*adminpb.Table, error) {
	if req.View == adminpb.Table_ENCRYPTION_VIEW {
		return nil, unimplemented("the view " + req.View.String())
	}
	return s.readTable(ctx, req.Name, cmp.Or(req.View, adminpb.Table_SCHEMA_VIEW))
}

// checkTable fails unless the table exists.
func (s *adminService) checkTable(ctx context.Context, name string) error {
	_, err := s.readTable(ctx, name, adminpb.Table_NAME_ONLY)
	return err
}

// revise changes a table's schema in one step, and returns the result.
func (s *adminService) revise(ctx context.Context, name string, change func(*table.Schema) ([]string, error)) (after *adminpb.Table, err error) {
	err = s.onTable(ctx, name, effort{}, func(ctx context.Context, t *client.Table) error {
		return t.Revise(ctx, func(schema *table.Schema) (dropped []string, err error) {
			dropped, err = change(schema)
			after = exportTable(name, *schema, adminpb.Table_SCHEMA_VIEW)
			return dropped, err
		})
	})
	return after, err
}

func (s *adminService) ModifyColumnFamilies(ctx context.Context, req *adminpb.ModifyColumnFamiliesRequest) (*adminpb.Table, error) {
	if len(req.Modifications) == 0 {
		return nil, invalid("the request has no modifications")
	}
	return s.revise(ctx, req.Name, func(schema *table.Schema) ([]string, error) { return modifyFamilies(schema, req.Modifications) })
}

// UpdateTable returns an operation that is already done.
func (s *adminService) UpdateTable(ctx context.Context, req *adminpb.UpdateTableRequest) (*longrunningpb.Operation, error) {
	if len(req.UpdateMask.GetPaths()) == 0 {
		return nil, invalid("update_mask is required")
	}
	var policyFields []string
	for _, path := range req.UpdateMask.Paths {
		switch field, within, _ := strings.Cut(path, "."); {
		case path == "deletion_protection":
		case field == policyField:
			policyFields = append(policyFields, within)
		case slices.Contains(otherTableFields, field) || field == "column_families":
			return nil, unimplemented("updates of " + field)
		default:
			return nil, invalid("update_mask names %.80q, which cannot be updated", path)
		}
	}
	name, began := req.Table.GetName(), timestamppb.Now()
	after, err := s.revise(ctx, name, func(schema *table.Schema) (_ []string, err error) {
		if slices.Contains(req.UpdateMask.Paths, "deletion_protection") {
			schema.Protected = req.Table.DeletionProtection
		}
		if len(policyFields) > 0 {
			schema.Backups, err = updateBackupPolicy(schema.Backups, req.Table.GetAutomatedBackupPolicy(), policyFields)
		}
		return nil, err
	})
	if err != nil {
		return nil, err
	}
	return operation(name, "update", &adminpb.UpdateTableMetadata{Name: name, StartTime: began, EndTime: timestamppb.Now()}, after)
}

func (s *adminService) DeleteTable(ctx context.Context, req *adminpb.DeleteTableRequest) (*emptypb.Empty, error) {
	return &emptypb.Empty{}, s.onTable(ctx, req.Name, effort{}, func(ctx context.Context, t *client.Table) error { return t.Delete(ctx) })
}

func (s *adminService) DropRowRange(ctx context.Context, req *adminpb.DropRowRangeRequest) (*emptypb.Empty, error) {
	switch target := req.Target.(type) {
	case *adminpb.DropRowRangeRequest_RowKeyPrefix:
		if n := len(target.RowKeyPrefix); n == 0 || n > maxRowKeySize {
			return nil, invalid("row_key_prefix has %d bytes, not 1 to %d", n, maxRowKeySize)
		}
	case *adminpb.DropRowRangeRequest_DeleteAllDataFromTable:
		if !target.DeleteAllDataFromTable {
			return &emptypb.Empty{}, s.checkTable(ctx, req.Name)
		}
	default:
		return nil, unset("target")
	}
	return &emptypb.Empty{}, s.onTable(ctx, req.Name, effort{}, func(ctx context.Context, t *client.Table) error {
		return t.DropRows(ctx, table.WithPrefix(string(req.GetRowKeyPrefix())))
	})
}

// tokenFor returns a table's consistency token. It needs only one, since every read sees
// every write that has been acknowledged.
func (s *adminService) tokenFor(ctx context.Context, name string) (string, error) {
	return base64.RawURLEncoding.EncodeToString([]byte("kiln.v1:" + name)), s.checkTable(ctx, name)
}

func (s *adminService) GenerateConsistencyToken(ctx context.Context, req *adminpb.GenerateConsistencyTokenRequest) (*adminpb.GenerateConsistencyTokenResponse, error) {
	token, err := s.tokenFor(ctx, req.Name)
	return &adminpb.GenerateConsistencyTokenResponse{ConsistencyToken: token}, err
}

func (s *adminService) CheckConsistency(ctx context.Context, req *adminpb.CheckConsistencyRequest) (*adminpb.CheckConsistencyResponse, error) {
	token, err := s.tokenFor(ctx, req.Name)
	if err == nil && token != req.ConsistencyToken {
		err = invalid("the consistency token was not generated for this table")
	}
	return &adminpb.CheckConsistencyResponse{Consistent: true}, err
}
