package gateway

import (
	"cmp"
	"context"
	"strings"
	"time"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"cloud.google.com/go/longrunning/autogen/longrunningpb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/kilnsim/kiln/client"
)

// backupWait is how long CreateBackup waits before it answers with an operation that is not
// done. Most backups take less, and Google's clients sleep for a second before they ask again.
const backupWait = 2 * time.Second

func (s *adminService) CreateBackup(ctx context.Context, req *adminpb.CreateBackupRequest) (op *longrunningpb.Operation, _ error) {
	instance, err := instanceOfCluster(req.Parent)
	if err != nil {
		return nil, err
	} else if req.Backup == nil {
		return nil, invalid("backup is required")
	}
	source, badSource := tableID(req.Backup.SourceTable)
	expires, badExpiry := importExpiry(req.Backup.ExpireTime)
	if err := cmp.Or(checkNewID("backup", req.BackupId), badSource, badExpiry, checkLifetime(time.Now(), expires), checkStandard(req.Backup)); err != nil {
		return nil, err
	} else if !strings.HasPrefix(req.Backup.SourceTable, instance+"/tables/") {
		return nil, invalid("source_table must be in the same instance as the backup, %.200s", instance)
	}
	err = s.call(ctx, effort{}, func(ctx context.Context, c *client.Client) error {
		b, err := c.Table(source).StartBackup(ctx, req.BackupId, expires)
		if err != nil {
			return err
		}
		brief, cancel := context.WithTimeout(ctx, min(backupWait, s.patience/2))
		defer cancel()
		if ready, err := c.AwaitBackup(brief, req.BackupId); err == nil { // otherwise the operation tells
			b = ready
		}
		op, err = backupOperation(instance, b)
		return err
	})
	return op, err
}

func checkStandard(b *adminpb.Backup) error {
	if b.BackupType == adminpb.Backup_HOT {
		return unimplemented("hot backups")
	} else if b.HotToStandardTime != nil {
		return invalid("hot_to_standard_time is only for hot backups")
	}
	return nil
}

func importExpiry(t *timestamppb.Timestamp) (time.Time, error) {
	if t == nil {
		return time.Time{}, invalid("expire_time is required")
	} else if err := t.CheckValid(); err != nil {
		return time.Time{}, invalid("expire_time: %v", err)
	}
	return t.AsTime(), nil
}

func checkLifetime(created, expires time.Time) error {
	if life := expires.Sub(created); life < minBackupLife || life > maxBackupLife {
		return invalid("expire_time must be from 6 hours to 90 days after the backup's creation at %s, not %s",
			created.UTC().Format(time.RFC3339), expires.UTC().Format(time.RFC3339))
	}
	return nil
}

// never is the expire_time of a backup that has none.
var never = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)

// exportBackup fills in every time, and the encryption. Google's Go client fails a whole
// list if one backup lacks a time, and panics if one lacks encryption_info.
func exportBackup(instance string, b client.Backup) *adminpb.Backup {
	out := &adminpb.Backup{
		Name: backupName(instance, b.Name), SourceTable: instance + "/tables/" + b.Table, SizeBytes: b.Size,
		StartTime: timestamppb.New(b.Started), EndTime: new(timestamppb.Timestamp), ExpireTime: timestamppb.New(cmp.Or(b.Expires, never)),
		State: adminpb.Backup_CREATING, BackupType: adminpb.Backup_STANDARD, EncryptionInfo: new(adminpb.EncryptionInfo),
	}
	if b.Ready {
		out.State, out.EndTime = adminpb.Backup_READY, timestamppb.New(b.Ended)
	}
	return out
}

// onBackup is call for a request that names a backup, and whose answer is that backup.
func (b *backend) onBackup(ctx context.Context, name string, f func(context.Context, *client.Client, string) (client.Backup, error)) (*adminpb.Backup, error) {
	instance, id, err := parseBackupName(name)
	if err != nil {
		return nil, err
	}
	var backup client.Backup
	err = b.call(ctx, effort{}, func(ctx context.Context, c *client.Client) (err error) {
		backup, err = f(ctx, c, id)
		return err
	})
	return exportBackup(instance, backup), err
}

func (s *adminService) GetBackup(ctx context.Context, req *adminpb.GetBackupRequest) (*adminpb.Backup, error) {
	return s.onBackup(ctx, req.Name, func(ctx context.Context, c *client.Client, id string) (client.Backup, error) {
		return c.Backup(ctx, id)
	})
}

func (s *adminService) UpdateBackup(ctx context.Context, req *adminpb.UpdateBackupRequest) (*adminpb.Backup, error) {
	if len(req.UpdateMask.GetPaths()) == 0 {
		return nil, invalid("update_mask is required")
	}
	for _, path := range req.UpdateMask.Paths {
		if path == "hot_to_standard_time" {
			return nil, invalid("hot_to_standard_time is only for hot backups")
		} else if path != "expire_time" {
			return nil, invalid("update_mask names %.80q, which cannot be updated", path)
		}
	}
	expires, err := importExpiry(req.Backup.GetExpireTime())
	if err != nil {
		return nil, err
	}
	return s.onBackup(ctx, req.Backup.Name, func(ctx context.Context, c *client.Client, id string) (client.Backup, error) {
		b, err := c.Backup(ctx, id)
		if err := cmp.Or(err, checkLifetime(b.Started, expires)); err != nil {
			return b, err
		}
		return c.SetBackupExpiry(ctx, id, expires)
	})
}

func (s *adminService) DeleteBackup(ctx context.Context, req *adminpb.DeleteBackupRequest) (*emptypb.Empty, error) {
	_, err := s.onBackup(ctx, req.Name, func(ctx context.Context, c *client.Client, id string) (client.Backup, error) {
		return client.Backup{}, c.DeleteBackup(ctx, id)
	})
	return &emptypb.Empty{}, err
}

// RestoreTable returns an operation that is already done. Like the real service, it leaves
// the GC rules behind, since a rule on age would discard the cells of an old backup.
func (s *adminService) RestoreTable(ctx context.Context, req *adminpb.RestoreTableRequest) (op *longrunningpb.Operation, _ error) {
	if req.Source == nil {
		return nil, unset("source")
	}
	_, id, badBackup := parseBackupName(req.GetBackup())
	if err := cmp.Or(checkInstance(req.Parent), checkNewID("table", req.TableId), badBackup); err != nil {
		return nil, err
	}
	err := s.call(ctx, effort{}, func(ctx context.Context, c *client.Client) error {
		return c.RestoreBackup(ctx, id, req.TableId, client.RestoreOptions{DropRetention: true})
	})
	if err != nil {
		return nil, err
	}
	return s.restoreOperation(ctx, req.Parent+"/tables/"+req.TableId)
}

// readTable returns a table, with the backup that it was restored from if there is one.
func (b *backend) readTable(ctx context.Context, name string, view adminpb.Table_View) (out *adminpb.Table, _ error) {
	err := b.onTable(ctx, name, effort{}, func(ctx context.Context, t *client.Table) error {
		schema, err := t.Schema(ctx)
		if out = exportTable(name, schema, view); err != nil || view == adminpb.Table_NAME_ONLY {
			return err
		}
		from, err := t.RestoredFrom(ctx)
		if from.Name != "" {
			backup := exportBackup(instanceOf(name), from)
			info := &adminpb.BackupInfo{Backup: backup.Name, SourceTable: backup.SourceTable, StartTime: backup.StartTime, EndTime: backup.EndTime}
			out.RestoreInfo = &adminpb.RestoreInfo{
				SourceType: adminpb.RestoreSourceType_BACKUP, SourceInfo: &adminpb.RestoreInfo_BackupInfo{BackupInfo: info},
			}
		}
		return err
	})
	return out, err
}
