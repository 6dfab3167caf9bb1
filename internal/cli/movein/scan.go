package movein

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/sleight-secrets/sleight/internal/text/triage"
)

// These keep a scan to about a second in the largest project.
const (
	maxScannedFiles = 10_000
	maxScannedBytes = 48 << 20
	maxScannedSize  = 512 << 10
	maxSoughtValues = 100
)

// Traces is what the project's other files have to do with its keys.
type Traces struct {
	// copies has the files that hold each value.
	copies map[string][]string
	// deeper is the .env files in subfolders.
	deeper []string
	// compose has the text of Docker Compose's files, by name.
	compose map[string][]byte
}

var (
	notOurs     = regexp.MustCompile(`^(\.(git|hg|svn|cache|tox|next|turbo|terraform)|node_modules|vendor|\.?venv|site-packages|__pycache__|target)$`)
	sourceFile  = regexp.MustCompile(`\.([cm]?[jt]sx?|py|rb|go|php|java|kt|cs|rs|exs?|html|pug|ejs|erb|hbs|vue|svelte)$`)
	composeFile = regexp.MustCompile(`^(docker-)?compose[\w.-]*\.ya?ml$`)
)

// ownUse is something that programs also do with a service's credential, and that no stand-in can do.
type ownUse struct {
	service, what string
	// sign shows the use in source code. word is in every file that it can match, and quicker to find.
	word string
	sign *regexp.Regexp
}

var ownUses = []ownUse{
	{"twilio", "checks webhook signatures with it", "wilio",
		regexp.MustCompile(`validate(Express|Incoming)?Request|RequestValidator|wilio\.webhook\(|(?i:x.twilio.signature)`)},
	{"twilio", "signs access tokens with it", "wilio", regexp.MustCompile(`jwt\.(AccessToken|access_token)`)},
	{"telegram", "checks Telegram's signatures with it", "WebAppData", regexp.MustCompile(`WebAppData`)},
	{"google", "signs Firebase custom tokens with it", "ustom", regexp.MustCompile(`createCustomToken|create_custom_token|\.CustomToken(WithClaims)?\(`)},
	{"google", "signs URLs with it", "igned", regexp.MustCompile(`(?s)(google.cloud(.| import )storage|firebase).*(getSignedUrl|generate_signed_url)`)},
	{"google", "signs URLs with it", "torage", regexp.MustCompile(`(?s)(cloud\.google\.com/go|com\.google\.cloud)[/.]storage.*\.(SignedURL|signUrl)\(`)},
	{"aws", "presigns URLs with it", "resign", regexp.MustCompile(`s3-request-presigner|s3-presigned-post|generate_presigned_|generatePresignedUrl|S3Presigner|` +
		`NewPresignClient|createPresigned(Post|Request)|\.[pP]resign\(|\.presigned(_url|_post|_(get|put)_object|(Get|Put)Object)\(`)},
	{"aws", "presigns URLs with it", "getSignedUrl", regexp.MustCompile(`(?s)aws-sdk.*getSignedUrl`)},
	{"aws", "presigns URLs with it", "storages.backends.s3", regexp.MustCompile(`storages\.backends\.s3`)}, // django-storages does by default
	{"aws", "makes database passwords with it", "rds", regexp.MustCompile(`rds-signer|generate_db_auth_token|feature/rds/auth`)},
	{"google-maps", "puts it into a page", "maps/api/js", regexp.MustCompile(`maps/api/js`)},
}

// OwnUse is what a program may also do with the entry's credential, if its service is known for that.
func (e *Entry) OwnUse() string {
	if i := slices.IndexFunc(ownUses, func(use ownUse) bool { return use.service == e.Service.ID }); i >= 0 && e.piece == nil {
		return ownUses[i].what
	}
	return ""
}

// Scan reads the project's other files. A credential that the program also uses itself stays where it is.
func (s *Survey) Scan() Traces {
	traces := Traces{copies: map[string][]string{}, compose: map[string][]byte{}}
	for _, e := range s.Entries {
		if (e.Kind == triage.Credential || e.Kind == triage.Unknown) && len(traces.copies) < maxSoughtValues {
			for _, text := range e.sought() {
				traces.copies[text] = nil
			}
		}
	}
	// Breadth first, so that the limits cut off what is furthest away.
	files, size := 0, 0
	for queue := []string{"."}; len(queue) > 0; queue = queue[1:] {
		entries, _ := os.ReadDir(filepath.Join(s.Dir, queue[0])) // what cannot be read is no copy that an agent could read
		for _, entry := range entries {
			if files++; files > maxScannedFiles || size > maxScannedBytes {
				return traces
			}
			if name := filepath.Join(queue[0], entry.Name()); entry.IsDir() && !notOurs.MatchString(entry.Name()) {
				queue = append(queue, name)
			} else if entry.Type().IsRegular() {
				size += s.scanFile(&traces, name, entry)
			}
		}
	}
	return traces
}

func (s *Survey) scanFile(traces *Traces, name string, entry fs.DirEntry) (size int) {
	path := filepath.Join(s.Dir, name)
	if slices.ContainsFunc(s.Files, func(f *File) bool { return f.Editable() && (f.path == path || f.Target == path) }) ||
		slices.ContainsFunc(s.Entries, func(e *Entry) bool { return e.keyFile != nil && e.keyFile.path == path }) {
		return 0
	}
	if isDotenvName(entry.Name()) && name != entry.Name() {
		traces.deeper = append(traces.deeper, name)
	}
	if info, err := entry.Info(); err != nil || info.Size() > maxScannedSize || len(traces.copies) == 0 {
		return 0
	}
	data, _ := os.ReadFile(path) // as above
	for value, names := range traces.copies {
		if bytes.Contains(data, []byte(value)) {
			traces.copies[value] = append(names, name)
		}
	}
	if composeFile.MatchString(name) {
		traces.compose[name] = data
	}
	s.keepLoginsFor(name, data)
	for _, use := range ownUses {
		if sourceFile.MatchString(name) && bytes.Contains(data, []byte(use.word)) && use.sign.Match(data) {
			s.keepFor(use, name)
		}
	}
	return len(data)
}

func (s *Survey) keepFor(use ownUse, file string) {
	for _, e := range s.Entries {
		if (e.Kind == triage.Credential || e.Kind == triage.Unknown) && e.Service.ID == use.service && e.piece == nil {
			e.Kind, e.Reason = triage.Own, file+" "+use.what+", which needs the real value"
		}
	}
}
