package httpcall

import (
	"cmp"
	"encoding/base64"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/sleight-secrets/sleight/client"
	"github.com/sleight-secrets/sleight/internal/base/problem"
	"github.com/sleight-secrets/sleight/internal/text/placeholder"
	"github.com/sleight-secrets/sleight/internal/tool"
)

// maxParts bounds a multipart form, where an array adds a part for each item.
const maxParts = 10_000

const formData = "multipart/form-data"

// Form is the fields of a request's body.
type Form struct {
	Fields []tool.Pair
	Files  []File
}

// File is the templates of one uploaded file. One of Base64 and Text is set.
type File struct {
	Field                               string
	Base64, Text, Filename, ContentType placeholder.Text
}

// IsMultipart reports whether a Form of this Content-Type is sent in parts.
func IsMultipart(contentType string) bool {
	return slices.Contains([]string{formData, "multipart/mixed", "multipart/related"}, mediaType(contentType))
}

func mediaType(contentType string) string {
	media, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(media))
}

var (
	// parameter is one of a Content-Type's, with the semicolon before it.
	parameter = regexp.MustCompile(`;(?:"(?:\\.|[^"\\])*"|[^;"])*`)
	// namesBoundary also looks between quotes, as a lax receiver does.
	namesBoundary = regexp.MustCompile(`(?i)boundary[\s*\d]*=`)
)

// withoutBoundary keeps the other parameters as they are written. The package mime
// would refuse type=application/json, which many services document without its quotes.
func withoutBoundary(contentType string) (string, error) {
	if strings.Contains(parameter.ReplaceAllString(contentType, ""), `"`) {
		return "", problem.BadArguments("a parameter of the multipart Content-Type opens a quote and does not end it; close the quote")
	}
	kept := slices.DeleteFunc(parameter.FindAllString(contentType, -1), func(p string) bool {
		return strings.Trim(p, "; \t") == "" || namesBoundary.MatchString(p)
	})
	return mediaType(contentType) + strings.Join(kept, ""), nil
}

// Encode builds the body, and sets its Content-Type. It is multipart if the
// header says so or the form has files, and else URL-encoded.
func (f Form) Encode(header http.Header, args placeholder.Args, values placeholder.Values) (string, error) {
	contentType := header.Get("Content-Type")
	if !IsMultipart(contentType) && len(f.Files) == 0 {
		header.Set("Content-Type", cmp.Or(contentType, "application/x-www-form-urlencoded"))
		return encodePairs(f.Fields, args, values)
	}
	if !IsMultipart(contentType) {
		contentType = formData
	}
	var body strings.Builder
	// The boundary is random, whatever the header had, so no part can hold it.
	w := multipart.NewWriter(&body)
	contentType, err := withoutBoundary(contentType)
	if err != nil {
		return "", err
	}
	header.Set("Content-Type", contentType+"; boundary="+w.Boundary())
	if err := f.writeFields(w, args, values); err != nil {
		return "", err
	}
	// Files come last, as S3 ignores the fields after one.
	for _, file := range f.Files {
		if err := file.write(w, args, values); err != nil {
			return "", err
		}
	}
	err = w.Close()
	return body.String(), err
}

func (f Form) writeFields(w *multipart.Writer, args placeholder.Args, values placeholder.Values) error {
	parts, names := 0, 0
	for _, field := range f.Fields {
		if _, err := placeholder.Header(field.Name); err != nil {
			return problem.BadArguments("the name of a multipart form's field cannot hold a control character")
		}
		for _, value := range spread(field.Value.Bind(args)) {
			if parts, names = parts+1, names+len(field.Name); parts > maxParts || names > maxNamesSize {
				return problem.BadArguments("a multipart form may have %d fields with %d MiB of names, and an array repeats its field; send fewer items", maxParts, maxNamesSize>>20)
			}
			filled, err := value.Fill(values, placeholder.Raw)
			if err == nil {
				err = w.WriteField(field.Name, filled)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (f File) write(w *multipart.Writer, args placeholder.Args, values placeholder.Values) error {
	template := f.Text
	if len(f.Base64) > 0 {
		template = f.Base64
	}
	if template = template.Bind(args); template.Absent() {
		return nil
	}
	var content string
	var contentErr error
	if len(f.Base64) > 0 {
		content, contentErr = DecodeBase64(template)
	} else {
		content, contentErr = template.Fill(values, placeholder.Raw)
	}
	name, nameErr := f.Filename.Bind(args).Fill(values, placeholder.Header)
	contentType, typeErr := f.ContentType.Bind(args).FillHeader(values)
	if err := cmp.Or(contentErr, nameErr, typeErr); err != nil {
		return problem.In("file "+f.Field, err)
	}
	// The extension is read before any value is in the name.
	usual := mime.TypeByExtension(path.Ext(f.Filename.Bind(args).String()))
	part, err := w.CreatePart(textproto.MIMEHeader{
		"Content-Disposition": {multipart.FileContentDisposition(f.Field, cmp.Or(name, f.Field))},
		"Content-Type":        {cmp.Or(contentType, usual, "application/octet-stream")},
	})
	if err == nil {
		_, err = io.WriteString(part, content)
	}
	return err
}

// DecodeBase64 is the bytes of a bound template that is one argument. It takes
// either alphabet, with or without padding and line breaks, and a data: URL.
func DecodeBase64(t placeholder.Text) (string, error) {
	if t.Absent() {
		return "", nil
	}
	if len(t.Keys()) > 0 {
		// Decoded, the value would be in a form that no scrubber knows.
		return "", problem.New(client.CodePlacementDenied, "argument %s is base64, and cannot hold a secret's placeholder", t[0].Text)
	}
	text, encoding := t.String(), base64.RawStdEncoding
	if _, data, ok := strings.Cut(text, ";base64,"); ok && strings.HasPrefix(text, "data:") {
		text = data
	}
	if strings.ContainsAny(text, "-_") {
		encoding = base64.RawURLEncoding
	}
	var out strings.Builder
	out.Grow(encoding.DecodedLen(len(text)))
	_, err := io.Copy(&out, base64.NewDecoder(encoding, strings.NewReader(strings.TrimRight(text, "=\r\n "))))
	if err != nil || t[0].Value.Kind != placeholder.String {
		return "", t[0].Unfit("it must be a file's bytes in base64")
	}
	return out.String(), nil
}
