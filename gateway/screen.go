package gateway

import (
	"cmp"
	"fmt"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Every request is screened before it is decoded. The protobuf library would pass over a
// field that it does not know, though that may narrow a deletion, and would make gigabytes
// of structs from a request of empty messages.
const (
	// maxParts is twice the messages in the largest CheckAndMutateRow. A row key is a part too.
	maxParts = 2_000_000

	// maxNesting is past that of any filter, GC rule or type that is within its own limits.
	maxNesting = 100
)

// A screening counts the parts of one request.
type screening struct{ parts int }

func malformed(m protoreflect.MessageDescriptor, cause error) error {
	return invalid("the request has a malformed %s: %v", m.Name(), cause)
}

func (s *screening) message(m protoreflect.MessageDescriptor, data []byte, depth int) error {
	if depth > maxNesting {
		return invalid("the request is nested more than %d deep", maxNesting)
	}
	for fields := m.Fields(); len(data) > 0; {
		number, kind, tagSize := protowire.ConsumeTag(data)
		if tagSize < 0 {
			return malformed(m, protowire.ParseError(tagSize))
		}
		field := fields.ByNumber(number)
		if field == nil {
			return unimplemented(fmt.Sprintf("field %d of %s, which is newer than its version of the API", number, m.FullName()))
		} else if kind != wireTypeOf(field.Kind()) {
			return malformed(m, fmt.Errorf("%s has the wire type %d", field.Name(), kind))
		}
		size := protowire.ConsumeFieldValue(number, kind, data[tagSize:])
		if size < 0 {
			return malformed(m, protowire.ParseError(size))
		}
		if err := s.field(field, data[tagSize:][:size], depth); err != nil {
			return err
		}
		data = data[tagSize+size:]
	}
	return nil
}

func (s *screening) field(f protoreflect.FieldDescriptor, value []byte, depth int) error {
	kind := f.Kind()
	if kind == protoreflect.MessageKind || f.Cardinality() == protoreflect.Repeated {
		if s.parts++; s.parts > maxParts {
			return invalid("the request has more than %d parts", maxParts)
		}
	}
	if kind == protoreflect.MessageKind {
		contents, _ := protowire.ConsumeBytes(value)
		return s.message(f.Message(), contents, depth+1)
	} else if kind != protoreflect.EnumKind {
		return nil
	}
	if n, _ := protowire.ConsumeVarint(value); f.Enum().Values().ByNumber(protoreflect.EnumNumber(n)) == nil {
		return unimplemented(fmt.Sprintf("the value %d of %s", int32(n), f.FullName()))
	}
	return nil
}

// wireTypeOf leaves out packed lists, which no request has.
func wireTypeOf(kind protoreflect.Kind) protowire.Type {
	switch kind {
	case protoreflect.MessageKind, protoreflect.BytesKind, protoreflect.StringKind:
		return protowire.BytesType
	case protoreflect.DoubleKind, protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind:
		return protowire.Fixed64Type
	case protoreflect.FloatKind, protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind:
		return protowire.Fixed32Type
	default:
		return protowire.VarintType
	}
}

// decodeRequest returns its error as a status.
func decodeRequest(data []byte, into proto.Message) error {
	var s screening
	kind := into.ProtoReflect().Descriptor()
	if err := s.message(kind, data, 0); err != nil {
		return err
	} else if err := proto.Unmarshal(data, into); err != nil {
		return malformed(kind, err)
	}
	return nil
}

// An arrival takes a request through the codec, whose own errors gRPC would call INTERNAL.
type arrival struct {
	request proto.Message
	refusal error
}

func receive(decode func(any) error, request any) error {
	a := arrival{request: request.(proto.Message)} //nolint:forcetypeassert // generated handlers pass nothing else
	err := decode(&a)
	return cmp.Or(err, a.refusal)
}

type screeningCodec struct{ encoding.CodecV2 }

func (c screeningCodec) Marshal(message any) (mem.BufferSlice, error) {
	if encoded, ok := message.(mem.Buffer); ok {
		return mem.BufferSlice{encoded}, nil
	}
	return c.CodecV2.Marshal(message)
}

func (c screeningCodec) Unmarshal(data mem.BufferSlice, into any) error {
	a, ok := into.(*arrival)
	if !ok {
		return c.CodecV2.Unmarshal(data, into)
	}
	whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer whole.Free()
	a.refusal = decodeRequest(whole.ReadOnlyData(), a.request)
	return nil
}

type screenedStream struct{ grpc.ServerStream }

func (s screenedStream) RecvMsg(request any) error { return receive(s.ServerStream.RecvMsg, request) }
