// Package browsertest opens a report in headless Chromium, for tests and for
// screenshots. It exists only under the build tag "browser", so that other
// tests need nothing but Go and no program links the driver.
//
//	go test -tags browser ./internal/report/...
package browsertest
