package dashboard

import (
	"context"
	"image/color"
	"strings"

	"github.com/boombuler/barcode/qr"

	"github.com/peer/peer/internal/fault"
)

type qrRequest struct {
	Text string `json:"text"`
}

// qrCode returns the rows of a QR code, with 1 for a dark module.
func qrCode(_ context.Context, req qrRequest) (rows []string, _ error) {
	text := req.Text
	if strings.HasPrefix(text, "peer1") && !strings.Contains(text, "/") {
		text = strings.ToUpper(text) // a ticket may be, and the code is then a third smaller
	}
	code, err := qr.Encode(text, qr.L, qr.Auto)
	if err != nil {
		return nil, fault.Refused.Errorf("that is too long for a QR code; copy it instead")
	}
	for y := range code.Bounds().Dy() {
		row := make([]byte, code.Bounds().Dx())
		for x := range row {
			if row[x] = '0'; color.GrayModel.Convert(code.At(x, y)) == (color.Gray{}) {
				row[x] = '1'
			}
		}
		rows = append(rows, string(row))
	}
	return rows, nil
}
