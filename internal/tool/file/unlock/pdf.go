package unlock

import (
	"bytes"
	"context"
	"errors"
	"strings"

	"github.com/pdfcpu/pdfcpu/pkg/filter"
	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu"
	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/model"
	"golang.org/x/text/encoding/charmap"

	"github.com/sleight-secrets/sleight/internal/tool"
	"github.com/sleight-secrets/sleight/internal/tool/file/pdftext"
)

func openPDF(request Request) (Contents, error) {
	document, err := decryptPDF(request)
	var text pdftext.Text
	if err == nil {
		text, err = pdftext.Extract(document.XRefTable, pdftext.Limits{Decoded: MaxExpandedSize, Text: resultBudget})
	}
	switch {
	case errors.Is(err, filter.ErrDecodeLimitExceeded):
		return Contents{}, errTooLarge
	case errors.Is(err, pdfcpu.ErrUnsupportedEncryptionFeature):
		return Contents{}, tool.Fail(CodeUnknownFormat, "the PDF is protected by a certificate or a plug-in; only passwords are supported")
	}
	return Contents{Format: PDF, Pages: text.Pages, Text: text.Data, Truncated: text.Cut}, err
}

// decryptPDF takes the user's or the owner's password.
func decryptPDF(request Request) (*model.Context, error) {
	// Before AES-256, passwords were in PDFDocEncoding: Latin-1, with the euro at 0xA0.
	passwords := spellings(request.Password, charmap.Windows1252)
	if spelled, err := charmap.ISO8859_1.NewEncoder().String(strings.ReplaceAll(request.Password, "€", "\u00a0")); err == nil && strings.Contains(request.Password, "€") {
		passwords = append(passwords, spelled)
	}
	// A PDF that only restricts printing or copying opens with the empty one.
	for _, password := range append(passwords, "") {
		// Any other configuration would read and write a folder of its own.
		config := model.NewStatelessConfiguration()
		config.UserPW, config.OwnerPW, config.Offline = password, password, true
		config.Limits.MaxDecodeBytes = MaxExpandedSize
		document, err := pdfcpu.Read(context.Background(), bytes.NewReader(request.Data), config)
		if !isWrongPDFPassword(err) {
			return document, err
		}
	}
	return nil, errWrongPassword
}

// isWrongPDFPassword includes a password that AES-256 files cannot have, for which the library has no error value.
func isWrongPDFPassword(err error) bool {
	return errors.Is(err, pdfcpu.ErrWrongPassword) ||
		(err != nil && strings.Contains(err.Error(), "validate owner password") && !errors.Is(err, pdfcpu.ErrMalformedEncryption))
}
