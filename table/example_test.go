package table_test

import (
	"fmt"

	"github.com/kilnsim/kiln/table"
)

func ExampleRange() {
	r := table.Range{Start: "b", End: "d"}
	fmt.Println(r.Contains("b"), r.Contains("czz"), r.Contains("d"), table.Range{}.Contains("anything"))
	// Output: true true false true
}

func ExampleSchema_Validate() {
	fmt.Println(table.Schema{Families: []table.Family{{Name: "page"}, {Name: "page"}}}.Validate())
	// Output: family "page" is listed twice
}
