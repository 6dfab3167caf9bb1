package unlock

import (
	"archive/zip"
	"bytes"
	"crypto/aes"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// readWinZipAES decrypts sealed in place: a salt, 2 bytes that check the
// password, the data in AES-CTR, and 10 bytes of HMAC-SHA1.
func readWinZipAES(file *zip.File, sealed []byte, password string) ([]byte, error) {
	const extraID, checkSize, macSize, rounds = 0x9901, 2, 10, 1000
	// The field has a version, the letters AE, the key's strength and the real method.
	field := extraField(file.Extra, extraID)
	if len(field) < 7 || field[4] < 1 || field[4] > 3 {
		return nil, zip.ErrFormat
	}
	keySize := 8 + 8*int(field[4])
	saltSize := keySize / 2
	if len(sealed) < saltSize+checkSize+macSize {
		return nil, zip.ErrFormat
	}
	keys, err := pbkdf2.Key(sha1.New, password, sealed[:saltSize], rounds, 2*keySize+checkSize)
	if err != nil {
		return nil, err
	}
	if !hmac.Equal(keys[2*keySize:], sealed[saltSize:saltSize+checkSize]) {
		return nil, errWrongPassword
	}
	data := sealed[saltSize+checkSize : len(sealed)-macSize]
	mac := hmac.New(sha1.New, keys[keySize:2*keySize])
	mac.Write(data)
	if !hmac.Equal(mac.Sum(nil)[:macSize], sealed[len(sealed)-macSize:]) {
		return nil, zip.ErrChecksum
	}
	block, err := aes.NewCipher(keys[:keySize])
	if err != nil {
		return nil, err
	}
	// The counter is little-endian, which cipher.NewCTR cannot do.
	var counter, pad [aes.BlockSize]byte
	for n, rest := uint64(1), data; len(rest) > 0; n++ {
		binary.LittleEndian.PutUint64(counter[:], n)
		block.Encrypt(pad[:], counter[:])
		rest = rest[subtle.XORBytes(rest, rest, pad[:]):]
	}
	hasCRC := binary.LittleEndian.Uint16(field) == 1
	return expand(file, binary.LittleEndian.Uint16(field[5:]), bytes.NewReader(data), hasCRC)
}

func extraField(extra []byte, id uint16) []byte {
	for len(extra) >= 4 {
		end := min(len(extra), 4+int(binary.LittleEndian.Uint16(extra[2:])))
		if binary.LittleEndian.Uint16(extra) == id {
			return extra[4:end]
		}
		extra = extra[end:]
	}
	return nil
}

// readZipCrypto decrypts sealed in place. The last byte of its header checks the password.
func readZipCrypto(file *zip.File, sealed []byte, password string) ([]byte, error) {
	const headerSize = 12
	if len(sealed) < headerSize {
		return nil, zip.ErrFormat
	}
	keys := zipCryptoKeys{0x12345678, 0x23456789, 0x34567890}
	for _, b := range []byte(password) {
		keys.update(b)
	}
	for i := range sealed {
		low := keys[2] | 2
		sealed[i] ^= byte((low * (low ^ 1)) >> 8)
		keys.update(sealed[i])
	}
	check := sealed[headerSize-1]
	if check != byte(file.CRC32>>24) && (file.Flags&flagDataDescriptor == 0 || check != byte(file.ModifiedTime>>8)) {
		return nil, errWrongPassword
	}
	data, err := expand(file, file.Method, bytes.NewReader(sealed[headerSize:]), true)
	if err != nil && !errors.Is(err, errZIPMethod) {
		// One wrong password in 256 passes the check, which is likelier than damage.
		return nil, errWrongPassword
	}
	return data, err
}

type zipCryptoKeys [3]uint32

func (k *zipCryptoKeys) update(b byte) {
	k[0] = crc32.IEEETable[byte(k[0])^b] ^ k[0]>>8
	k[1] = (k[1]+k[0]&0xff)*134775813 + 1
	k[2] = crc32.IEEETable[byte(k[2])^byte(k[1]>>24)] ^ k[2]>>8
}
