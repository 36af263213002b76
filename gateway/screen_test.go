package gateway

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/emptypb"
	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
)

var offered = []protoreflect.Name{
	"ReadRows", "SampleRowKeys", "MutateRow", "MutateRows", "CheckAndMutateRow", "ReadModifyWriteRow", "PingAndWarm",
	"CreateTable", "ListTables", "GetTable", "UpdateTable", "DeleteTable", "ModifyColumnFamilies", "DropRowRange",
	"GenerateConsistencyToken", "CheckConsistency",
	"CreateBackup", "GetBackup", "ListBackups", "UpdateBackup", "DeleteBackup", "RestoreTable",
}

func everyMethod() (all []protoreflect.MethodDescriptor) {
	for _, file := range []protoreflect.FileDescriptor{
		data.File_google_bigtable_v2_bigtable_proto,
		adminpb.File_google_bigtable_admin_v2_bigtable_table_admin_proto,
		adminpb.File_google_bigtable_admin_v2_bigtable_instance_admin_proto,
	} {
		for methods, i := file.Services().Get(0).Methods(), 0; i < methods.Len(); i++ {
			all = append(all, methods.Get(i))
		}
	}
	return all
}

func methodNamed(name protoreflect.Name) protoreflect.MethodDescriptor {
	all := everyMethod()
	return all[slices.IndexFunc(all, func(m protoreflect.MethodDescriptor) bool { return m.Name() == name })]
}

// send makes a call of any kind with one request, and waits for its end.
func (s subject) send(m protoreflect.MethodDescriptor, request proto.Message) error {
	kind := &grpc.StreamDesc{ServerStreams: true, ClientStreams: m.IsStreamingClient()}
	stream, err := s.conn.NewStream(s.ctx, kind, fmt.Sprintf("/%s/%s", m.Parent().FullName(), m.Name()))
	if err != nil {
		return err
	}
	_, _ = stream.SendMsg(request), stream.CloseSend() // the status comes with the replies
	return errorOf(all(&grpc.GenericClientStream[emptypb.Empty, emptypb.Empty]{ClientStream: stream}, nil))
}

// raw returns a message that is encoded as the given bytes.
func raw(encoded []byte) proto.Message {
	m := new(emptypb.Empty)
	m.ProtoReflect().SetUnknown(encoded)
	return m
}

func TestEveryMethodAnswersAnEmptyRequest(t *testing.T) {
	t.Parallel()
	s, seen := plainRig(t, 1).newTable(t), 0
	for _, m := range everyMethod() {
		want := codes.Unimplemented
		if slices.Contains(offered, m.Name()) {
			want, seen = codes.InvalidArgument, seen+1
		}
		expectCode(t, want, map[string]error{string(m.Name()): s.send(m, raw(nil))})
	}
	if seen != len(offered) {
		t.Errorf("%d of the %d methods were found", seen, len(offered))
	}
	testkit.Must(t, errorOf(s.PingAndWarm(s.ctx, &data.PingAndWarmRequest{Name: instance})))
}

// odd fills a message at random, though mostly with names that get it past the first checks.
func odd(t *rapid.T, m protoreflect.Message, table string, depth int) protoreflect.Message {
	for fields, i := m.Descriptor().Fields(), 0; i < fields.Len() && depth < 6; i++ {
		f := fields.Get(i)
		name, wanted := string(f.Name()), rapid.Bool().Draw(t, "set")
		if oneof := f.ContainingOneof(); oneof != nil {
			wanted = rapid.IntRange(0, oneof.Fields().Len()).Draw(t, "one of") == oneof.Fields().Len()/2
		}
		switch {
		case name == "table_name" || name == "name":
			m.Set(f, protoreflect.ValueOfString(table))
		case name == "parent":
			m.Set(f, protoreflect.ValueOfString(instance))
		case slices.Contains(otherTableFields, name): // any one would hide the rest
		case strings.HasSuffix(name, "view_name") || !wanted && (depth > 0 || f.ContainingOneof() != nil || f.Kind() == protoreflect.EnumKind):
		case f.IsMap():
			entries := m.Mutable(f).Map()
			entries.Set(oddValue(t, f.MapKey(), table, depth).MapKey(), oddValue(t, f.MapValue(), table, depth))
		case f.IsList():
			for range rapid.IntRange(1, 2).Draw(t, "length") {
				m.Mutable(f).List().Append(oddValue(t, f, table, depth))
			}
		default:
			m.Set(f, oddValue(t, f, table, depth))
		}
	}
	return m
}

func oddValue(t *rapid.T, f protoreflect.FieldDescriptor, table string, depth int) protoreflect.Value {
	n := rapid.SampledFrom([]int64{0, 1000, 1, -1, 1<<63 - 1, -1 << 63}).Draw(t, "number")
	text := rapid.SampledFrom([]string{"f", "sum", "", "gc_rule", "deletion_protection", "(", number(1)}).Draw(t, "text")
	switch f.Kind() {
	case protoreflect.MessageKind:
		return protoreflect.ValueOfMessage(odd(t, dynamicpb.NewMessage(f.Message()), table, depth+1))
	case protoreflect.StringKind:
		return protoreflect.ValueOfString(text)
	case protoreflect.BytesKind:
		return protoreflect.ValueOfBytes([]byte(text))
	case protoreflect.BoolKind:
		return protoreflect.ValueOfBool(n != 1)
	case protoreflect.EnumKind:
		return protoreflect.ValueOfEnum(protoreflect.EnumNumber(n & 3))
	case protoreflect.Int32Kind:
		return protoreflect.ValueOfInt32(int32(n))
	case protoreflect.Int64Kind:
		return protoreflect.ValueOfInt64(n)
	case protoreflect.DoubleKind:
		return protoreflect.ValueOfFloat64(float64(n))
	default:
		return f.Default()
	}
}

func TestOddRequestsGetPlainAnswers(t *testing.T) {
	s, accepted := plainRig(t, 1).newTable(t), map[protoreflect.Name]bool{}
	testkit.Must(t, s.mutate("f", set("f", "f", 0, "f")))
	plain := []codes.Code{codes.OK, codes.InvalidArgument, codes.NotFound, codes.AlreadyExists, codes.FailedPrecondition, codes.Unimplemented}
	testkit.CheckSlow(t, func(t *rapid.T) {
		for _, name := range offered {
			m, table := methodNamed(name), s.name
			if name == "DeleteTable" {
				table = instance + "/tables/f"
			}
			request := odd(t, dynamicpb.NewMessage(m.Input()), table, 0).Interface()
			err := s.send(m, request)
			if accepted[name] = accepted[name] || err == nil; !slices.Contains(plain, status.Code(err)) {
				t.Fatalf("%s of %v: %v", name, request, err)
			}
		}
	})
	for _, name := range []protoreflect.Name{"ReadRows", "MutateRow", "MutateRows", "DropRowRange"} {
		if !accepted[name] {
			t.Errorf("no %s got past the checks", name)
		}
	}
}

func TestWhatIsNotUnderstoodIsRefused(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	testkit.Must(t, s.mutate("r", set("f", "q", 0, "v")))
	newer := appendNumber(nil, 999, 1)
	deletion := func(change func(*data.MutateRowRequest)) error {
		req := s.mutation("r", deleteTimes("f", "q", 0, 0))
		change(req)
		return errorOf(s.MutateRow(s.ctx, req))
	}
	drop := parse[adminpb.DropRowRangeRequest](`name: %q delete_all_data_from_table: true`, s.name)
	drop.ProtoReflect().SetUnknown(newer)
	expectCode(t, codes.Unimplemented, map[string]error{
		"a field of a request": deletion(func(req *data.MutateRowRequest) { req.ProtoReflect().SetUnknown(newer) }),
		"a field deep within": deletion(func(req *data.MutateRowRequest) {
			req.Mutations[0].GetDeleteFromColumn().TimeRange.ProtoReflect().SetUnknown(newer)
		}),
		"a field of a drop":   errorOf(s.DropRowRange(s.ctx, drop)),
		"an origin":           deletion(func(req *data.MutateRowRequest) { req.Mutations[0].TimestampOrigin = 9 }),
		"a view of stats":     errorOf(s.read(`request_stats_view: 9`)),
		"an authorized view":  deletion(func(req *data.MutateRowRequest) { req.AuthorizedViewName = s.name + "/authorizedViews/v" }),
		"a materialized view": errorOf(s.read(`materialized_view_name: "v"`)),
		"an idempotency token": errorOf(s.MutateRow(s.ctx, parse[data.MutateRowRequest](
			`table_name: %q row_key: "r" mutations %s idempotency {token: "12345678"}`, s.name, add("sum", "q", 0, 1)))),
	})

	deep := []byte(nil)
	for range 1000 {
		deep = protowire.AppendBytes(protowire.AppendTag(nil, 1, protowire.BytesType), deep)
	}
	read := func(field protowire.Number, contents []byte) error {
		return s.send(methodNamed("ReadRows"), raw(appendString(appendString(nil, 1, s.name), field, string(contents))))
	}
	const rowsField, filterField, limitField = 2, 3, 4
	testkit.Must(t, read(rowsField, bytes.Repeat(appendString(nil, 1, ""), 10)))
	expectCode(t, codes.InvalidArgument, map[string]error{
		"a message cut short":  read(rowsField, []byte{0x0a, 5, 'x'}),
		"the wrong wire type":  read(limitField, nil),
		"a name not in UTF-8":  read(1, []byte{0xff}),
		"too deep a nesting":   read(filterField, deep),
		"too many empty parts": read(rowsField, bytes.Repeat(appendString(nil, 1, ""), maxParts)),
	})
	s.expect(t, "", "r f:q@0=v")
}

// Whatever gets through has nothing in it that decoding passed over.
func FuzzDecodeRequest(f *testing.F) {
	seed, _ := proto.Marshal(parse[data.CheckAndMutateRowRequest](`row_key: "r" predicate_filter {chain {filters {row_sample_filter: 0.5}}} true_mutations %s`,
		list(set("f", "q", -1, "v"), add("sum", "q", 0, 1), deleteRow)))
	f.Add(seed)
	f.Add(appendNumber(seed, 999, 1))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var req data.CheckAndMutateRowRequest
		if decodeRequest(encoded, &req) != nil {
			return
		}
		var known data.CheckAndMutateRowRequest
		if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(encoded, &known); err != nil || proto.Size(&known) != proto.Size(&req) {
			t.Errorf("%v got through: %v", &req, err)
		}
	})
}
