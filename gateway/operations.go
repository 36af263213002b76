package gateway

import (
	"cmp"
	"context"
	"errors"
	"path"
	"strings"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"cloud.google.com/go/longrunning/autogen/longrunningpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/kilnsim/kiln/client"
)

// An operationService is google.longrunning.Operations. Operations are not stored. The name of
// one is "operations/RESOURCE/VERB", and any gateway works out its state from that resource.
type operationService struct {
	longrunningpb.UnimplementedOperationsServer
	*backend
}

// operation returns one that is done, unless response is nil.
func operation(resource, verb string, metadata, response proto.Message) (*longrunningpb.Operation, error) {
	packed, err := anypb.New(metadata)
	op := &longrunningpb.Operation{Name: "operations/" + resource + "/" + verb, Metadata: packed}
	if response == nil {
		return op, err
	}
	packed, badResponse := anypb.New(response)
	op.Done, op.Result = true, &longrunningpb.Operation_Response{Response: packed}
	return op, cmp.Or(err, badResponse)
}

func backupOperation(instance string, b client.Backup) (*longrunningpb.Operation, error) {
	out := exportBackup(instance, b)
	metadata := &adminpb.CreateBackupMetadata{Name: out.Name, SourceTable: out.SourceTable, StartTime: out.StartTime}
	if !b.Ready {
		return operation(out.Name, "create", metadata, nil)
	}
	metadata.EndTime = out.EndTime
	return operation(out.Name, "create", metadata, out)
}

func (b *backend) restoreOperation(ctx context.Context, name string) (*longrunningpb.Operation, error) {
	t, err := b.readTable(ctx, name, adminpb.Table_SCHEMA_VIEW)
	if err != nil {
		return nil, err
	} else if t.RestoreInfo == nil {
		return nil, status.Errorf(codes.NotFound, "table %.200s was not restored from a backup", name)
	}
	return operation(name, "restore", &adminpb.RestoreTableMetadata{
		Name: name, SourceType: adminpb.RestoreSourceType_BACKUP, Progress: &adminpb.OperationProgress{ProgressPercent: 100},
		SourceInfo: &adminpb.RestoreTableMetadata_BackupInfo{BackupInfo: t.RestoreInfo.GetBackupInfo()},
	}, t)
}

func (s *operationService) GetOperation(ctx context.Context, req *longrunningpb.GetOperationRequest) (*longrunningpb.Operation, error) {
	rest, ok := strings.CutPrefix(req.Name, "operations/")
	resource, verb := path.Split(rest)
	resource = strings.TrimSuffix(resource, "/")
	switch {
	case ok && verb == "create":
		return s.creation(ctx, req.Name, resource)
	case ok && verb == "restore":
		return s.restoreOperation(ctx, resource)
	case ok && verb == "update":
		t, err := s.readTable(ctx, resource, adminpb.Table_SCHEMA_VIEW)
		if err != nil {
			return nil, err
		}
		return operation(resource, verb, &adminpb.UpdateTableMetadata{Name: resource}, t)
	}
	return nil, status.Errorf(codes.NotFound, "there is no operation %.200q", req.Name)
}

// creation returns the operation that takes a backup. It has failed if the backup is gone.
func (s *operationService) creation(ctx context.Context, name, backup string) (op *longrunningpb.Operation, _ error) {
	instance, id, err := parseBackupName(backup)
	if err != nil {
		return nil, err
	}
	err = s.call(ctx, effort{}, func(ctx context.Context, c *client.Client) error {
		b, err := c.Backup(ctx, id)
		if errors.Is(err, client.ErrNotFound) {
			gone := status.Newf(codes.NotFound, "backup %s has expired or been deleted, or its table was deleted before it was ready", id)
			op = &longrunningpb.Operation{Name: name, Done: true, Result: &longrunningpb.Operation_Error{Error: gone.Proto()}}
			return nil
		} else if err == nil {
			op, err = backupOperation(instance, b)
		}
		return err
	})
	return op, err
}
