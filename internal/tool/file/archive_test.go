package file

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/sleight-secrets/sleight/internal/tool"
	"github.com/sleight-secrets/sleight/internal/tool/file/unlock"
)

func folder() map[string][]byte {
	return map[string][]byte{
		"in/Übersicht.csv": []byte(strings.Repeat("id,amount\n1,20.50\n", 400)),
		"in/deep/logo.bin": {0x1f, 0x8b, 0xff, 0x00},
		"in/empty":         {},
	}
}

func archived(t *testing.T, files map[string][]byte, command string) []byte {
	t.Helper()
	words := strings.Fields(command)
	return made(t, files, words[0], append(words[1:], "in")...)
}

func TestArchives(t *testing.T) {
	// 7z refuses to make a ZIP with a password that is not ASCII.
	const ascii = "red-fox-$9*"
	for _, c := range []struct{ name, password, command string }{
		{"ZIP", "", "zip -r out.zip"},
		{"ZIP, legacy", password, "zip -r -P " + password + " out.zip"},
		{"ZIP, legacy and stored", password, "zip -r -0 -P " + password + " out.zip"},
		{"ZIP, legacy by 7z", ascii, "7z a -mem=ZipCrypto -p" + ascii + " out.zip"},
		{"ZIP, AES-128", ascii, "7z a -mem=AES128 -p" + ascii + " out.zip"},
		{"ZIP, AES-192 and BZip2", ascii, "7z a -mem=AES192 -mm=BZip2 -p" + ascii + " out.zip"},
		{"ZIP, AES-256", ascii, "7z a -mem=AES256 -p" + ascii + " out.zip"},
		{"7z", "", "7z a out.7z"},
		{"7z, AES", password, "7z a -p" + password + " out.7z"},
		{"7z, AES and stored", password, "7z a -mx=0 -p" + password + " out.7z"},
		{"7z, AES and PPMd", password, "7z a -m0=PPMd -p" + password + " out.7z"},
		{"7z, header too", password, "7z a -mhe=on -p" + password + " out.7z"},
	} {
		t.Run(c.name, func(t *testing.T) {
			data, got := archived(t, folder(), c.command), map[string][]byte{}
			for _, entry := range opened(t, data, c.password).Entries {
				got[entry.Name] = append([]byte{}, entry.Content...)
			}
			if diff := cmp.Diff(folder(), got); diff != "" {
				t.Error(diff)
			}
			if c.password != "" {
				wantFailure(t, data, "Grüsse-42", unlock.CodeWrongPassword)
				wantFailure(t, data, "", unlock.CodeWrongPassword)
			}
			wantFailure(t, data[:len(data)-30], c.password, unlock.CodeDamaged)
		})
	}
}

func TestLegacyZIPLetsNoWrongPasswordThrough(t *testing.T) {
	data := archived(t, folder(), "zip -r -0 -P right out.zip")
	// Several of these pass the header's one-byte check.
	for i := range 2000 {
		if _, failure := unlock.Open(unlock.Request{Data: data, Password: strconv.Itoa(i)}); failure == nil || failure.Code != unlock.CodeWrongPassword {
			t.Fatalf("password %d: got %v", i, failure)
		}
	}
}

func TestZIPPasswordInADOSCodePage(t *testing.T) {
	if got := opened(t, archived(t, folder(), "zip -r -P Gr\x81\xe1e-42 out.zip"), password); len(got.Entries) != len(folder()) {
		t.Errorf("got %d entries", len(got.Entries))
	}
}

func TestAChangedByteIsDamage(t *testing.T) {
	files := map[string][]byte{"in": bytes.Repeat([]byte("x"), 4000)}
	for _, command := range []string{"zip -0 out.zip", "7z a -mx=0 -mem=AES256 -pright out.zip", "7z a -mx=0 out.7z", "7z a -mx=0 -mhe=on -pright out.7z"} {
		data := archived(t, files, command)
		data[2000] ^= 1
		wantFailure(t, data, "right", unlock.CodeDamaged)
	}
}

func TestUnsupportedZIPMethod(t *testing.T) {
	wantFailure(t, archived(t, folder(), "7z a -mm=PPMd out.zip"), "", unlock.CodeUnknownFormat)
}

func TestArchiveBombs(t *testing.T) {
	files := map[string][]byte{"in/zeros": make([]byte, unlock.MaxExpandedSize+1), "in/note": []byte("small")}
	for _, command := range []string{"zip -r -1 -P right out.zip", "7z a -mx=1 -mhe=on -pright out.7z"} {
		data := archived(t, files, command)
		wantFailure(t, data, "right", unlock.CodeTooLarge)
		got, err := open(t, unlock.Request{Data: data, Password: "right", Entry: "in/note"})
		if err != nil || len(got.Entries) != 1 || string(got.Entries[0].Content) != "small" {
			t.Errorf("%s: one entry: got %v, %v", command, got.Entries, err)
		}
	}
}

func zipOf(t *testing.T, entries int, content []byte) []byte {
	t.Helper()
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for i := range entries {
		entry, err := w.Create(strconv.Itoa(i))
		if err != nil {
			t.Fatal(err)
		}
		_, _ = entry.Write(content)
	}
	_ = w.Close()
	return out.Bytes()
}

func TestZIPWithTooManyEntries(t *testing.T) {
	wantFailure(t, zipOf(t, unlock.MaxEntries+1, nil), "", unlock.CodeTooLarge)
}

func TestZIPThatUnderstatesItsSize(t *testing.T) {
	data := zipOf(t, 1, make([]byte, 1<<20))
	binary.LittleEndian.PutUint32(data[bytes.Index(data, []byte("PK\x01\x02"))+24:], 10)
	wantFailure(t, data, "", unlock.CodeDamaged)
}

func TestLargeEntriesAreCutAndStillListed(t *testing.T) {
	got := opened(t, zipOf(t, 3, []byte(strings.Repeat("€", 2<<20))), "")
	total := 0
	for _, entry := range got.Entries {
		if total += len(entry.Content); entry.Size != 6<<20 || !utf8.Valid(entry.Content) {
			t.Errorf("entry %s has size %d, or was cut inside a character", entry.Name, entry.Size)
		}
	}
	if !got.Truncated || len(got.Entries) != 3 || got.Entries[0].Cut() || !got.Entries[1].Cut() || total > tool.MaxResultSize {
		t.Errorf("got %d bytes in %d entries, truncated: %t", total, len(got.Entries), got.Truncated)
	}
}

// withSevenZipHeader edits an archive's uncompressed header, and mends its checksums.
func withSevenZipHeader(data []byte, edit func(header []byte) []byte) []byte {
	start := 32 + binary.LittleEndian.Uint64(data[12:])
	header := edit(slices.Clone(data[start:]))
	data = slices.Concat(data[:start], header)
	binary.LittleEndian.PutUint64(data[20:], uint64(len(header)))
	binary.LittleEndian.PutUint32(data[28:], crc32.ChecksumIEEE(header))
	binary.LittleEndian.PutUint32(data[8:], crc32.ChecksumIEEE(data[12:32]))
	return data
}

// Each of these would end the process that read it, or hold gigabytes in it.
func TestHostileSevenZipHeaders(t *testing.T) {
	plain := archived(t, folder(), "7z a -mhc=off -pright out.7z")
	for name, edit := range map[string]func([]byte) []byte{
		"four billion files": func([]byte) []byte { return []byte{0x01, 0x05, 0xf0, 0xff, 0xff, 0xff, 0xff, 0x00, 0x00} },
		"2^62 rounds of key derivation": func(header []byte) []byte {
			header[bytes.Index(header, []byte{0x06, 0xf1, 0x07, 0x01})+5] |= 0x3e
			header[bytes.Index(header, []byte{0x06, 0xf1, 0x07, 0x01})+5] &^= 1
			return header
		},
	} {
		_, err := open(t, unlock.Request{Data: withSevenZipHeader(plain, edit), Password: "right"})
		if _, ok := errors.AsType[*tool.Failure](err); !ok {
			t.Errorf("%s: got %v, want a failure", name, err)
		}
	}
}
