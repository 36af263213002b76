package gateway

import (
	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/kilnsim/kiln/table"
)

// importType returns a family's aggregate, or else the JSON of any other type. Such a
// type is only a note for readers: no write is checked against it.
func importType(t *adminpb.Type) (_ table.Aggregate, note string, _ error) {
	if t.GetKind() == nil {
		return "", "", nil
	}
	aggregate := t.GetAggregateType()
	if aggregate == nil {
		text, err := protojson.Marshal(t)
		if err != nil {
			return "", "", invalid("value_type: %v", err)
		}
		return "", string(text), nil
	}
	var kind table.Aggregate
	switch aggregate.Aggregator.(type) {
	case *adminpb.Type_Aggregate_Sum_:
		kind = table.Sum
	case *adminpb.Type_Aggregate_Min_:
		kind = table.Min
	case *adminpb.Type_Aggregate_Max_:
		kind = table.Max
	case *adminpb.Type_Aggregate_HllppUniqueCount:
		return "", "", unimplemented("the aggregate hllpp_unique_count")
	default:
		return "", "", unset("value_type's aggregator")
	}
	if input := aggregate.InputType.GetInt64Type(); input == nil {
		return "", "", invalid("the input_type of a %s must be int64_type", kind)
	} else if input.Encoding.GetOrderedCodeBytes() != nil {
		return "", "", unimplemented("aggregates in any encoding but big_endian_bytes")
	}
	return kind, "", nil
}

// exportType returns nil for a family with no type, or whose note is not one of ours.
func exportType(f table.Family) *adminpb.Type {
	integer := &adminpb.Type{Kind: &adminpb.Type_Int64Type{Int64Type: &adminpb.Type_Int64{Encoding: &adminpb.Type_Int64_Encoding{
		Encoding: &adminpb.Type_Int64_Encoding_BigEndianBytes_{BigEndianBytes: &adminpb.Type_Int64_Encoding_BigEndianBytes{}},
	}}}}
	aggregate := &adminpb.Type_Aggregate{InputType: integer, StateType: integer}
	switch f.Aggregate {
	case table.Sum:
		aggregate.Aggregator = &adminpb.Type_Aggregate_Sum_{Sum: &adminpb.Type_Aggregate_Sum{}}
	case table.Min:
		aggregate.Aggregator = &adminpb.Type_Aggregate_Min_{Min: &adminpb.Type_Aggregate_Min{}}
	case table.Max:
		aggregate.Aggregator = &adminpb.Type_Aggregate_Max_{Max: &adminpb.Type_Aggregate_Max{}}
	default:
		if noted := new(adminpb.Type); protojson.Unmarshal([]byte(f.Type), noted) == nil {
			return noted
		}
		return nil
	}
	return &adminpb.Type{Kind: &adminpb.Type_AggregateType{AggregateType: aggregate}}
}
