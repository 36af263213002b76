package twin

import (
	"runtime/debug"
	"slices"
	"strings"
)

const noDebugTables = "-gcflags=all=-dwarf=false"

// ownSettings returns those that the running binary was built with.
func ownSettings() []debug.BuildSetting {
	if info, ok := debug.ReadBuildInfo(); ok {
		return info.Settings
	}
	return nil
}

// buildFlags returns the flags that carry settings over to another build. Unless they are
// for the stock runtime, they have the tag that links package baton to the patched one.
//
// Debugging tables slow a build, so they are kept only for whoever gave -gcflags, as debuggers
// do. Stock packages are still compiled with them, since the go command has those in its cache.
func buildFlags(settings []debug.BuildSetting, stock bool) []string {
	const patched = "kilnsim"
	var flags []string
	tags, debugging := []string{patched}, false
	for _, s := range settings {
		switch flag := s.Key + "=" + s.Value; s.Key {
		case "-race", "-trimpath", "-ldflags", "-asmflags":
			flags = append(flags, flag)
		case "-gcflags":
			if debugging = flag != noDebugTables; debugging {
				flags = append(flags, flag)
			}
		case "-tags":
			tags = append(tags, strings.Split(s.Value, ",")...)
		}
	}
	if !debugging {
		flags = slices.Insert(flags, 0, "-ldflags=-w") // the user's own comes later, and wins
	}
	if !debugging && !stock {
		flags = append(flags, noDebugTables)
	}
	tags = slices.DeleteFunc(tags, func(tag string) bool { return stock && tag == patched })
	return append(flags, "-tags="+strings.Join(tags, ","))
}
