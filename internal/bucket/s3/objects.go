package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/kilnsim/kiln/internal/bucket"
)

// objects is the [bucket.Objects] under one prefix of a real bucket.
type objects struct {
	client                   *minio.Core
	endpoint, bucket, prefix string
}

func (o *objects) explain(err error) error {
	if r, ok := errors.AsType[minio.ErrorResponse](err); ok {
		return &refusal{o.endpoint, r}
	}
	return err
}

// Put signs the body's hash, so the server refuses one that was damaged on the way.
func (o *objects) Put(ctx context.Context, key string, data []byte) error {
	options := minio.PutObjectOptions{DisableContentSha256: true} // of each chunk, that is
	options.SetMatchETagExcept("*")
	sum := sha256.Sum256(data)
	// The transport may still be reading the body after a request has failed.
	body := bytes.NewReader(bytes.Clone(data))
	_, err := o.client.PutObject(ctx, o.bucket, o.prefix+key, body, body.Size(), "", hex.EncodeToString(sum[:]), options)
	return o.explain(err)
}

func (o *objects) Head(ctx context.Context, key string) (int64, error) {
	info, err := o.client.StatObject(ctx, o.bucket, o.prefix+key, minio.StatObjectOptions{})
	if err == nil && info.Size < 0 {
		err = fmt.Errorf("%s did not give the object's size", o.endpoint)
	}
	return info.Size, o.explain(err)
}

func (o *objects) Get(ctx context.Context, key string, b []byte, offset int64) error {
	var options minio.GetObjectOptions
	if err := options.SetRange(offset, offset+int64(len(b))-1); err != nil {
		return err
	}
	body, _, header, err := o.client.GetObject(ctx, o.bucket, o.prefix+key, options)
	if err != nil {
		return o.explain(err)
	}
	defer body.Close()
	// HTTP lets a server ignore the range, and send the whole.
	if got := cmp.Or(header.Get("Content-Range"), "bytes 0-"); !strings.HasPrefix(got, fmt.Sprintf("bytes %d-", offset)) {
		return fmt.Errorf("%s was asked for bytes from %d, and sent %q", o.endpoint, offset, got)
	}
	if n, err := io.ReadFull(body, b); err != nil {
		return fmt.Errorf("%s sent %d bytes of %d: %s", o.endpoint, n, len(b), err.Error()) // io.EOF would mean the file's end
	}
	return nil
}

// List leaves the request behind if ctx ends, since the library's call for one page takes no context.
func (o *objects) List(ctx context.Context, prefix, after, token string) (page bucket.Page, _ error) {
	if after != "" {
		after = o.prefix + after
	}
	var result minio.ListBucketV2Result
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = o.client.ListObjectsV2(o.bucket, o.prefix+prefix, after, token, "/", 0)
		done <- err
	}()
	select {
	case <-ctx.Done():
		return page, fmt.Errorf("%s did not answer: %w", o.endpoint, ctx.Err())
	case err := <-done:
		if err != nil {
			return page, o.explain(err)
		} else if result.Name == "" {
			return page, fmt.Errorf("%s did not answer with a bucket's listing", o.endpoint)
		}
	}
	for _, object := range result.Contents {
		page.Objects = append(page.Objects, bucket.Object{Key: strings.TrimPrefix(object.Key, o.prefix), Size: object.Size})
	}
	for _, dir := range result.CommonPrefixes {
		page.Dirs = append(page.Dirs, strings.TrimPrefix(dir.Prefix, o.prefix))
	}
	if result.IsTruncated {
		page.Next = result.NextContinuationToken
	}
	return page, nil
}

func (o *objects) Delete(ctx context.Context, keys []string) (err error) {
	if len(keys) == 1 {
		return o.explain(o.client.RemoveObject(ctx, o.bucket, o.prefix+keys[0], minio.RemoveObjectOptions{}))
	}
	doomed := make(chan minio.ObjectInfo, len(keys))
	for _, key := range keys {
		doomed <- minio.ObjectInfo{Key: o.prefix + key}
	}
	close(doomed)
	for failure := range o.client.RemoveObjects(ctx, o.bucket, doomed, minio.RemoveObjectsOptions{}) {
		err = failure.Err
	}
	return o.explain(err)
}

// bounded ends a request that has no deadline after a minute.
type bounded struct{ http.RoundTripper }

func (b bounded) RoundTrip(r *http.Request) (*http.Response, error) {
	if _, ok := r.Context().Deadline(); ok {
		return b.RoundTripper.RoundTrip(r)
	}
	ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
	response, err := b.RoundTripper.RoundTrip(r.WithContext(ctx))
	if err != nil {
		cancel()
		return nil, err
	}
	response.Body = cancelling{response.Body, cancel}
	return response, nil
}

type cancelling struct {
	io.ReadCloser
	cancel func()
}

func (c cancelling) Close() error {
	defer c.cancel()
	return c.ReadCloser.Close()
}
