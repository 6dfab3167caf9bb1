package unlock

import (
	"archive/zip"
	"bytes"
	"compress/bzip2"
	"compress/flate"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/sleight-secrets/sleight/internal/tool"
)

const (
	flagEncrypted        = 1 << 0
	flagDataDescriptor   = 1 << 3
	flagStrongEncryption = 1 << 6

	methodBzip2 = 12
	methodAES   = 99
)

var errZIPMethod = tool.Fail(CodeUnknownFormat,
	"the ZIP uses an unsupported method; make it with Deflate, BZip2 or no compression, and AES or ZipCrypto")

func openZIP(request Request) (Contents, error) {
	archive, err := zip.NewReader(bytes.NewReader(request.Data), int64(len(request.Data)))
	if err != nil {
		return Contents{}, err
	}
	if isWorkbook(archive) {
		return readWorkbook(request.Data, archive)
	}
	return readArchive(ZIP, zipMembers(archive, request.Password), request.Entry)
}

func zipMembers(archive *zip.Reader, password string) []member {
	passwords := spellings(password, charmap.CodePage437, charmap.CodePage850, charmap.Windows1252)
	var members []member
	for _, file := range archive.File {
		name := file.Name
		if !utf8.ValidString(name) {
			name, _ = charmap.CodePage437.NewDecoder().String(name) // every byte has a meaning in it
		}
		if !strings.HasSuffix(name, "/") {
			members = append(members, member{name: name, size: file.UncompressedSize64, read: func() ([]byte, error) { return readZIPFile(file, passwords) }})
		}
	}
	return members
}

func readZIPFile(file *zip.File, passwords []string) ([]byte, error) {
	raw, err := file.OpenRaw()
	if err != nil {
		return nil, err
	}
	if file.Flags&flagEncrypted == 0 {
		return expand(file, file.Method, raw, true)
	}
	if file.Flags&flagStrongEncryption != 0 {
		return nil, errZIPMethod
	}
	sealed, err := io.ReadAll(raw)
	if err != nil {
		return nil, err
	}
	decrypt := readZipCrypto
	if file.Method == methodAES {
		decrypt = readWinZipAES
	}
	for _, password := range passwords {
		if data, err := decrypt(file, slices.Clone(sealed), password); !errors.Is(err, errWrongPassword) {
			return data, err
		}
	}
	return nil, errWrongPassword
}

func expand(file *zip.File, method uint16, compressed io.Reader, hasCRC bool) ([]byte, error) {
	switch method {
	case zip.Store:
	case zip.Deflate:
		compressed = flate.NewReader(compressed)
	case methodBzip2:
		compressed = bzip2.NewReader(compressed)
	default:
		return nil, errZIPMethod
	}
	data, err := readSized(compressed, file.UncompressedSize64)
	if err != nil {
		return nil, err
	}
	if extra, _ := io.CopyN(io.Discard, compressed, 1); extra > 0 || (hasCRC && crc32.ChecksumIEEE(data) != file.CRC32) {
		return nil, zip.ErrChecksum
	}
	return data, nil
}
