package unlock

import (
	"archive/zip"
	"bytes"
	"errors"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding/unicode"
)

// Sheet is one sheet of a workbook.
type Sheet struct {
	Name string
	// Rows is a JSON array of arrays of strings: the cells as Excel shows them.
	Rows []byte
}

// builtInPassword is what Excel encrypts with when a workbook is protected but opens without asking.
const builtInPassword = "VelvetSweatshop"

func isWorkbook(archive *zip.Reader) bool {
	has := func(name string) bool {
		return slices.ContainsFunc(archive.File, func(f *zip.File) bool { return f.Name == name && f.Flags&flagEncrypted == 0 })
	}
	return has("xl/workbook.xml") && has("_rels/.rels")
}

func openEncryptedWorkbook(request Request) (Contents, error) {
	// The container is also that of .xls and .doc files, which have no such stream.
	stream, err := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().Bytes([]byte("EncryptedPackage"))
	if err != nil || !bytes.Contains(request.Data, stream) {
		return Contents{}, errUnknownFormat
	}
	for _, password := range []string{request.Password, builtInPassword} {
		data, err := excelize.Decrypt(request.Data, &excelize.Options{Password: password})
		if err != nil {
			return Contents{}, err
		}
		// The library does not check the password.
		if !bytes.HasPrefix(data, []byte("PK\x03\x04")) {
			continue
		}
		archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
		if err != nil {
			return Contents{}, err
		}
		if !isWorkbook(archive) {
			return Contents{}, errUnknownFormat
		}
		return readWorkbook(data, archive)
	}
	return Contents{}, errWrongPassword
}

func readWorkbook(data []byte, archive *zip.Reader) (Contents, error) {
	parts := zipMembers(archive, "")
	if expandsTooFar(parts) {
		return Contents{}, errTooLarge
	}
	// The library ignores checksums, and takes a sheet that breaks off for a short one.
	for _, part := range parts {
		if _, err := part.read(); err != nil {
			return Contents{}, err
		}
	}
	// With the two limits equal, no part is large enough to be put in a temporary file.
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{
		UnzipSizeLimit: MaxExpandedSize, UnzipXMLSizeLimit: MaxExpandedSize, ShortDatePattern: "yyyy-mm-dd",
	})
	if err != nil {
		return Contents{}, err
	}
	defer book.Close()
	contents, room := Contents{Format: XLSX}, resultBudget
	for _, name := range book.GetSheetList() {
		rows, cut, err := readRows(book, name, room-len(name))
		if err != nil {
			return Contents{}, err
		}
		room -= len(name) + len(rows)
		contents.Sheets = append(contents.Sheets, Sheet{Name: name, Rows: rows})
		contents.Truncated = contents.Truncated || cut
	}
	return contents, nil
}

// readRows collects whole rows while there is room. Empty rows keep their place, but not at the end.
func readRows(book *excelize.File, sheet string, room int) (array []byte, cut bool, err error) {
	rows, err := book.Rows(sheet)
	if err != nil {
		return nil, false, err
	}
	array = []byte{'['}
	end := len(array)
	for rows.Next() && !cut {
		cells, err := rows.Columns()
		if err != nil {
			return nil, false, err
		}
		if len(array) > 1 {
			array = append(array, ',')
		}
		if array = appendRow(array, cells); len(cells) > 0 {
			if cut = len(array) >= room; !cut {
				end = len(array)
			}
		}
	}
	return append(array[:end], ']'), cut, errors.Join(rows.Error(), rows.Close())
}

func appendRow(array []byte, cells []string) []byte {
	array = append(array, '[')
	for i, cell := range cells {
		if i > 0 {
			array = append(array, ',')
		}
		array, _ = jsontext.AppendQuote(array, cell) // it replaces bytes that are not UTF-8
	}
	return append(array, ']')
}
