// Package s3 opens a [nodes.Store] in a bucket of Amazon S3, or of a server with its API.
package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
	"gopkg.in/ini.v1"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/bucket"
	"github.com/kilnsim/kiln/nodes"
)

// Config says where a store is.
type Config struct {
	Endpoint string // a URL with no path, such as https://s3.eu-west-1.amazonaws.com
	Bucket   string // which must exist
	Prefix   string // a directory within it, if any
	Region   string // if empty, the one in the endpoint's name, or else us-east-1

	// CredentialsFile is in AWS's format. The profile is AWS_PROFILE, or else "default".
	// If there is no file, the keys are AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and
	// AWS_SESSION_TOKEN. They are read once, and no service or program is ever asked for any.
	CredentialsFile string
}

const (
	// Every store has this object, which is no file's. It gives the version of the layout.
	markerKey = "!kiln"
	marker    = "kiln bucket layout 1\n"

	openTimeout = 30 * time.Second
	idleConns   = 256 // enough for the parallel reads of a recovery
)

// Open checks that the bucket can be listed, written and read, and that the server honours
// conditional writes. The store does not depend on ctx once Open has returned.
func Open(ctx context.Context, c Config) (nodes.Store, error) {
	o, err := connect(c)
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, openTimeout)
		defer cancel()
		err = o.check(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the bucket %q: %w", c.Bucket, err)
	}
	return bucket.New(o, 0), nil
}

func connect(c Config) (*objects, error) {
	u, err := url.Parse(c.Endpoint)
	switch {
	case strings.Contains(c.Endpoint, "@"):
		return nil, errors.New("the endpoint must not hold a user or a password")
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "":
		return nil, fmt.Errorf("the endpoint %q is not of the form https://HOST[:PORT] or http://HOST[:PORT]", c.Endpoint)
	}
	if err := s3utils.CheckValidBucketName(c.Bucket); err != nil {
		return nil, err
	}
	o := &objects{bucket: c.Bucket, endpoint: c.Endpoint}
	if dir := strings.Trim(c.Prefix, "/"); dir != "" {
		if !fs.ValidPath(dir) || dir == "." {
			return nil, fmt.Errorf(`the prefix %q is not a path of plain names, without "." or ".."`, c.Prefix)
		}
		o.prefix = dir + "/"
	}
	keys, err := loadKeys(c.CredentialsFile)
	if err != nil {
		return nil, err
	}
	transport, err := minio.DefaultTransport(u.Scheme == "https")
	if err != nil {
		return nil, err
	}
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost = idleConns, idleConns
	o.client, err = minio.NewCore(u.Host, &minio.Options{
		Creds: keys, Secure: u.Scheme == "https", Transport: bounded{transport},
		Region:     cmp.Or(c.Region, s3utils.GetRegionFromURL(*u), "us-east-1"),
		MaxRetries: 1, // that is, one attempt: package bucket knows which may be repeated
	})
	return o, err
}

// loadKeys reads the keys once. It does not use the library's reader of files, which
// would run a profile's credential_process, or call on its sign-on portal.
func loadKeys(file string) (*credentials.Credentials, error) {
	get := func(key string) string { return os.Getenv(strings.ToUpper(key)) }
	missing := errors.New("no credentials: name a file of them, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	if file != "" {
		text, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("reading credentials: %w", err)
		}
		profile := cmp.Or(os.Getenv("AWS_PROFILE"), "default")
		missing = fmt.Errorf("%s is not a credentials file with aws_access_key_id and aws_secret_access_key under [%s]", file, profile)
		profiles, err := ini.LoadSources(ini.LoadOptions{SpaceBeforeInlineComment: true}, text)
		if err != nil {
			return nil, missing // a parser's error may quote a secret
		}
		get = func(key string) string { return profiles.Section(profile).Key(key).Value() }
	}
	id, secret := get("aws_access_key_id"), get("aws_secret_access_key")
	if id == "" || secret == "" {
		return nil, missing
	}
	return credentials.NewStaticV4(id, secret, get("aws_session_token")), nil
}

// check waits for a server that is busy, but not for one that is absent or refuses.
func (o *objects) check(ctx context.Context) error {
	for pause := new(backoff.Backoff); ; {
		err := o.tryOut(ctx)
		r, answered := errors.AsType[*refusal](err)
		if !answered || !r.passing() {
			return err
		} else if err := pause.Wait(ctx, err); err != nil {
			return err
		}
	}
}

func (o *objects) tryOut(ctx context.Context) error {
	if _, err := o.List(ctx, markerKey, "", ""); err != nil {
		return fmt.Errorf("listing it: %w", err)
	}
	if err := o.Put(ctx, markerKey, []byte(marker)); err != nil && !errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("writing to it with If-None-Match: %w", err)
	}
	found := make([]byte, len(marker))
	if err := o.Get(ctx, markerKey, found, 0); err != nil {
		return fmt.Errorf("reading it: %w", err)
	} else if string(found) != marker {
		return fmt.Errorf("its object %s says %q, and this build reads only %q", o.prefix+markerKey, found, marker)
	}
	if err := o.Put(ctx, markerKey, []byte(marker)); err == nil {
		return fmt.Errorf("%s ignores If-None-Match: *, without which recovery is not safe", o.endpoint)
	} else if !errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("writing to it with If-None-Match: %w", err)
	}
	if err := o.Delete(ctx, []string{markerKey + "-absent"}); err != nil {
		return fmt.Errorf("deleting from it: %w", err)
	}
	return nil
}

// A refusal is an error that the server sent.
type refusal struct {
	endpoint string
	minio.ErrorResponse
}

func (r *refusal) Error() string {
	return fmt.Sprintf("%s answered %d %q", r.endpoint, r.StatusCode, r.Code+": "+r.Message)
}

// Is goes by the code for a missing object, so that a missing bucket is not taken for one.
func (r *refusal) Is(target error) bool {
	return target == fs.ErrNotExist && r.Code == minio.NoSuchKey ||
		target == fs.ErrExist && r.StatusCode == http.StatusPreconditionFailed ||
		target == fs.ErrPermission && r.StatusCode == http.StatusForbidden
}

func (r *refusal) passing() bool {
	return r.StatusCode == http.StatusConflict || r.StatusCode == http.StatusTooManyRequests ||
		r.StatusCode >= http.StatusInternalServerError && r.StatusCode != http.StatusNotImplemented
}
