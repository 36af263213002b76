package gateway

import (
	"cmp"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/kilnsim/kiln/table"
)

const policyField = "automated_backup_policy"

func importBackupPolicy(given *adminpb.Table_AutomatedBackupPolicy) (p table.BackupPolicy, _ error) {
	switch {
	case given == nil || given.Disabled:
		return p, nil
	case len(given.Locations) > 0:
		return p, unimplemented(policyField + ".locations")
	case given.KeepHotDuration != nil:
		return p, unimplemented("hot backups")
	}
	p = table.BackupPolicy{Every: cmp.Or(given.Frequency.AsDuration(), backupFrequency), Keep: given.RetentionPeriod.AsDuration()}
	if p.Every != backupFrequency {
		return p, invalid("%s.frequency must be 24 hours, not %v", policyField, p.Every)
	} else if p.Keep < minBackupRetention || p.Keep > maxBackupLife {
		return p, invalid("%s.retention_period must be from 3 to 90 days, not %v", policyField, p.Keep)
	}
	return p, nil
}

func exportBackupPolicy(p table.BackupPolicy) *adminpb.Table_AutomatedBackupPolicy {
	if p == (table.BackupPolicy{}) {
		return nil
	}
	return &adminpb.Table_AutomatedBackupPolicy{RetentionPeriod: durationpb.New(p.Keep), Frequency: durationpb.New(p.Every)}
}

// updateBackupPolicy replaces the named fields of a policy, of which "" stands for all.
func updateBackupPolicy(p table.BackupPolicy, given *adminpb.Table_AutomatedBackupPolicy, fields []string) (table.BackupPolicy, error) {
	next := cmp.Or(exportBackupPolicy(p), new(adminpb.Table_AutomatedBackupPolicy))
	for _, field := range fields {
		switch field {
		case "":
			return importBackupPolicy(given)
		case "retention_period":
			next.RetentionPeriod = given.GetRetentionPeriod()
		case "frequency":
			next.Frequency = given.GetFrequency()
		case "disabled":
			next.Disabled = given.GetDisabled()
		case "locations":
			next.Locations = given.GetLocations()
		case "keep_hot_duration":
			next.KeepHotDuration = given.GetKeepHotDuration()
		default:
			return p, invalid("update_mask names %.80q, which is not a field of %s", field, policyField)
		}
	}
	return importBackupPolicy(next)
}
