package run

import (
	"encoding/pem"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// systemRoots is the trusted roots as PEM. Windows keeps them in a store, and not in a file.
func systemRoots() (roots []byte) {
	store, err := windows.CertOpenSystemStore(0, windows.StringToUTF16Ptr("ROOT"))
	if err != nil {
		return nil
	}
	defer func() { _ = windows.CertCloseStore(store, 0) }()
	var root *windows.CertContext
	for {
		if root, _ = windows.CertEnumCertificatesInStore(store, root); root == nil {
			return roots
		}
		roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: unsafe.Slice(root.EncodedCert, root.Length)})...)
	}
}

func passedSignals() []os.Signal { return []os.Signal{os.Interrupt, syscall.SIGTERM} }

// reachedCommand is always true: a console sends Ctrl-C to every process on it, so nothing needs passing on.
func reachedCommand(os.Signal) bool { return true }
