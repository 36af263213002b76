package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// A babbler fills messages with values that are near enough to valid ones to get past the first checks.
type babbler struct {
	*rand.Rand
	mail   *mail.Client
	tablet uint64
	odds   int // against a field being set
}

func oneOf[T any](b babbler, choices ...T) T { return choices[b.IntN(len(choices))] }

func (b babbler) fill(m protoreflect.Message, depth int) {
	for fields, i := m.Descriptor().Fields(), 0; i < fields.Len(); i++ {
		switch f := fields.Get(i); {
		case f.Name() == "tablet" && f.Kind() == protoreflect.Uint64Kind:
			m.Set(f, protoreflect.ValueOf(b.tablet))
		case b.IntN(b.odds+1) > 0 || f.IsMap() || f.Message() != nil && depth == 0:
		case f.IsList():
			for list, n := m.Mutable(f).List(), 1+b.IntN(2); n > 0; n-- {
				list.Append(b.value(f, list.NewElement(), depth))
			}
		default:
			m.Set(f, b.value(f, m.NewField(f), depth))
		}
	}
}

func (b babbler) value(f protoreflect.FieldDescriptor, empty protoreflect.Value, depth int) protoreflect.Value {
	number, text := oneOf[int64](b, 1, 1, 2, 3, b.Int64N(20), -1, math.MaxInt64, math.MinInt64), oneOf(b, "f", "f", "g", "junk", "", "(", "\x00")
	if f.Message() != nil {
		b.fill(empty.Message(), depth-1)
		return empty
	}
	switch empty.Interface().(type) {
	case bool:
		return protoreflect.ValueOf(true)
	case string:
		return protoreflect.ValueOf(text)
	case []byte:
		return protoreflect.ValueOf([]byte(text))
	case float64:
		return protoreflect.ValueOf(oneOf(b, 0.5, -1, math.NaN(), math.Inf(1)))
	case protoreflect.EnumNumber:
		return protoreflect.ValueOf(protoreflect.EnumNumber(number))
	case int32:
		return protoreflect.ValueOf(int32(number))
	case uint32:
		return protoreflect.ValueOf(uint32(number))
	case int64:
		return protoreflect.ValueOf(number)
	default:
		return protoreflect.ValueOf(uint64(number))
	}
}

type message[T any] interface {
	*T
	proto.Message
}

func nonsense[T any, P message[T]](b babbler) *T {
	req := P(new(T))
	b.odds = oneOf(b, 1, 2, 5)
	b.fill(req.ProtoReflect(), 4)
	return req
}

func babble[Request, Reply any, P message[Request]](ctx context.Context, b babbler, m mail.Method[Request, Reply], to string) error {
	_, err := m.Call(ctx, b.mail, to, nonsense[Request, P](b))
	return err
}

func babbleAtStream[Request, Item any, P message[Request]](ctx context.Context, b babbler, s mail.Stream[Request, Item], to string) error {
	for _, err := range s.Open(ctx, b.mail, to, nonsense[Request, P](b)) {
		if err != nil {
			return err
		}
	}
	return nil
}

// The simulation fails the test if a node panics.
func TestNonsenseFromAClientHarmsNobody(t *testing.T) {
	testkit.Long(t)
	config := atRest(1)
	config.Members, config.Scripts.Enabled = append(config.Members[:4:4], config.Members[5]), true
	master, server := config.Members[3].Address, config.Members[4].Address
	simulateAs(t, 1, config, func(ctx context.Context, s simulated) {
		kept := s.Table("kept")
		testkit.Must(t, errors.Join(s.CreateTable(ctx, "t", schema), s.CreateTable(ctx, "kept", schema), s.CreateTable(ctx, "junk", schema),
			kept.Apply(ctx, "row", table.Set("f", "", nil))))
		tablets, err := metadata.ParseTablets(s.Table(metadata.MetadataName).Scan(ctx, table.Range{}))
		testkit.Must(t, err)
		b := babbler{Rand: s.w.Rand("babbler"), mail: mail.NewClient(s.env.Net)}
		b.tablet = tablets[slices.IndexFunc(tablets, func(t *pb.Tablet) bool { return t.TableName == "t" })].Id
		locks := lock.NewClient(b.mail, s.config.LockAddresses())
		var taken [9]int
		for range 600 {
			file, _, err := locks.Read(ctx, metadata.TableFile("junk"))
			testkit.Must(t, err)
			junk, err := metadata.ParseTable(file.Data)
			testkit.Must(t, err)
			alter, create := nonsense[pb.AlterRequest](b), nonsense[pb.Table](b)
			alter.Name, alter.Id, alter.Version = junk.Name, junk.Id, junk.Version
			if _, ok := alter.Change.(*pb.AlterRequest_Delete); ok {
				alter.Change = nil
			}
			create.Format, create.Id = junk.Format, oneOf(b, b.Uint64(), b.Uint64(), junk.Id, create.Id)
			if b.IntN(2) == 0 {
				create.Name, create.Schema = fmt.Sprint("t", b.IntN(20)), junk.Schema
			}
			write := &pb.WriteRequest{Row: []byte("r"), Mutations: []*pb.Mutation{{Kind: pb.Mutation_KIND_SET, Family: "f"}}}
			proto.Merge(write.Mutations[0], nonsense[pb.Mutation](b))
			proto.Merge(write, nonsense[pb.WriteRequest](b))
			_, written := wire.Write.Call(ctx, b.mail, server, write)
			_, altered := wire.AlterTable.Call(ctx, b.mail, master, alter)
			_, created := wire.CreateTable.Call(ctx, b.mail, master, create)
			for i, err := range []error{
				babble(ctx, b, wire.Read, server), written, babble(ctx, b, wire.Batch, server),
				babble(ctx, b, wire.Script, server), babble(ctx, b, wire.Usage, server),
				babbleAtStream(ctx, b, wire.Scan, server), babbleAtStream(ctx, b, wire.Compact, server), altered, created,
			} {
				if _, answered := errors.AsType[*mail.RemoteError](err); err == nil {
					taken[i]++
				} else if !answered {
					t.Fatalf("message %d got no answer: %v", i, err)
				}
			}
		}
		if slices.Min(taken[:]) < 10 {
			t.Errorf("too few got past the checks to test what lies behind: %v", taken)
		}

		// What was let in must also be fit to recover.
		for _, n := range append(s.nodes[cluster.Tablet], s.nodes[cluster.Master]...) {
			n.PowerOff()
			n.Restart()
		}
		names, err := s.Tables(ctx)
		testkit.Must(t, err)
		for _, name := range names {
			if err := s.Table(name).Flush(ctx); err != nil && !errors.Is(err, wire.ErrDenied) {
				t.Errorf("table %s: %v", name, err)
			}
		}
		if row, err := kept.Get(ctx, "row"); len(row.Cells) != 1 {
			t.Errorf("the row is now %+v, %v", row, err)
		}
	})
}
