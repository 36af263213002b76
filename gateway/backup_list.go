package gateway

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/kilnsim/kiln/client"
)

// A backupOrder compares two backups as [cmp.Compare] does.
type backupOrder func(a, b *adminpb.Backup) int

func compareTimes(a, b *timestamppb.Timestamp) int { return a.AsTime().Compare(b.AsTime()) }

// backupFields are those by which a list can be ordered and filtered.
var backupFields = map[string]backupOrder{
	"name":         func(a, b *adminpb.Backup) int { return cmp.Compare(a.Name, b.Name) },
	"source_table": func(a, b *adminpb.Backup) int { return cmp.Compare(a.SourceTable, b.SourceTable) },
	"state":        func(a, b *adminpb.Backup) int { return cmp.Compare(a.State, b.State) },
	"size_bytes":   func(a, b *adminpb.Backup) int { return cmp.Compare(a.SizeBytes, b.SizeBytes) },
	"start_time":   func(a, b *adminpb.Backup) int { return compareTimes(a.StartTime, b.StartTime) },
	"end_time":     func(a, b *adminpb.Backup) int { return compareTimes(a.EndTime, b.EndTime) },
	"expire_time":  func(a, b *adminpb.Backup) int { return compareTimes(a.ExpireTime, b.ExpireTime) },
}

const backupFieldNames = "name, source_table, state, size_bytes, start_time, end_time or expire_time"

// parseBackupOrder reads a list such as "source_table, start_time desc". Names break ties.
func parseBackupOrder(text string) (backupOrder, error) {
	if len(text) > maxQuerySize {
		return nil, invalid("order_by has %d bytes, over the limit of %d", len(text), maxQuerySize)
	}
	var orders []backupOrder
	for part := range strings.SplitSeq(cmp.Or(strings.TrimSpace(text), "start_time desc")+", name", ",") {
		field, direction, _ := strings.Cut(strings.Join(strings.Fields(strings.ToLower(part)), " "), " ")
		switch order := backupFields[field]; {
		case order == nil:
			return nil, invalid("order_by names %.80q, not %s", field, backupFieldNames)
		case direction == "desc":
			orders = append(orders, func(a, b *adminpb.Backup) int { return order(b, a) })
		case direction == "" || direction == "asc":
			orders = append(orders, order)
		default:
			return nil, invalid("order_by has %.80q after %s, where only desc may be", direction, field)
		}
	}
	return func(a, b *adminpb.Backup) (c int) {
		for i := 0; c == 0 && i < len(orders); i++ {
			c = orders[i](a, b)
		}
		return c
	}, nil
}

// A page token is a checksum of the query, and then the last backup of the page. The next page
// begins after that in the order, so backups that come and go between pages displace no others.
func pageTokenPrefix(req *adminpb.ListBackupsRequest) string {
	return fmt.Sprintf("%08x", crc32.ChecksumIEEE(fmt.Appendf(nil, "%q%q%q", req.Parent, req.Filter, req.OrderBy)))
}

// lastOfPage returns nil for the first page.
func lastOfPage(req *adminpb.ListBackupsRequest) (*adminpb.Backup, error) {
	if req.PageToken == "" {
		return nil, nil
	}
	last := new(adminpb.Backup)
	encoded, ok := strings.CutPrefix(req.PageToken, pageTokenPrefix(req))
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if !ok || err != nil || len(data) > maxQuerySize || proto.Unmarshal(data, last) != nil {
		return nil, invalid("page_token is not from a list with this parent, filter and order")
	}
	return last, nil
}

func (s *adminService) ListBackups(ctx context.Context, req *adminpb.ListBackupsRequest) (*adminpb.ListBackupsResponse, error) {
	parent := req.Parent
	if instance, everyCluster := strings.CutSuffix(parent, "/clusters/-"); everyCluster {
		parent = instance + "/clusters/" + clusterID
	}
	instance, badParent := instanceOfCluster(parent)
	passes, badFilter := parseBackupFilter(req.Filter)
	order, badOrder := parseBackupOrder(req.OrderBy)
	last, badToken := lastOfPage(req)
	if err := cmp.Or(badParent, badFilter, badOrder, badToken); err != nil {
		return nil, err
	}
	size := maxBackupsInPage
	if req.PageSize > 0 {
		size = min(size, int(req.PageSize))
	}
	reply := new(adminpb.ListBackupsResponse)
	return reply, s.call(ctx, effort{}, func(ctx context.Context, c *client.Client) error {
		all, err := c.Backups(ctx)
		for _, found := range all {
			if b := exportBackup(instance, found); passes(b) && (last == nil || order(last, b) < 0) {
				reply.Backups = append(reply.Backups, b)
			}
		}
		slices.SortFunc(reply.Backups, order)
		if len(reply.Backups) <= size {
			return err
		}
		reply.Backups = reply.Backups[:size]
		data, err := proto.Marshal(reply.Backups[size-1])
		reply.NextPageToken = pageTokenPrefix(req) + base64.RawURLEncoding.EncodeToString(data)
		return err
	})
}
