package mqtt

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"

	"github.com/gorilla/websocket"

	"edgebridge/internal/link"
)

// dial opens the byte stream to a broker. It also returns the TCP connection
// underneath, on which deadlines are set.
func dial(ctx context.Context, target *url.URL, options Options) (io.ReadWriter, net.Conn, error) {
	if options.Dial == nil {
		options.Dial = func(ctx context.Context, address string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}
	}
	conn, err := options.Dial(ctx, target.Host)
	if err != nil {
		return nil, nil, err
	}
	socket := link.RawTCP(conn, true)
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	stream, err := upgrade(ctx, socket, target, options.Config.TLS.Load)
	if err != nil {
		socket.Close()
		return nil, nil, err
	}
	return stream, socket, nil
}

func upgrade(ctx context.Context, conn net.Conn, target *url.URL, loadTLS func() (*tls.Config, error)) (io.ReadWriter, error) {
	if target.Scheme == "mqtts" || target.Scheme == "wss" {
		config, err := loadTLS()
		if err != nil {
			return nil, fmt.Errorf("mqtt.tls: %w", err)
		}
		if config.ServerName == "" {
			config.ServerName = target.Hostname()
		}
		secured := tls.Client(conn, config)
		if err := secured.HandshakeContext(ctx); err != nil {
			return nil, err
		}
		conn = secured
	}
	if target.Scheme != "ws" && target.Scheme != "wss" {
		return conn, nil
	}
	ready := func(context.Context, string, string) (net.Conn, error) { return conn, nil }
	dialer := websocket.Dialer{NetDialContext: ready, NetDialTLSContext: ready, Subprotocols: []string{"mqtt"}, WriteBufferSize: 32 << 10}
	socket, response, err := dialer.DialContext(ctx, target.String(), nil)
	if response != nil {
		defer response.Body.Close()
		if err != nil {
			return nil, fmt.Errorf("the server answered %q instead of opening a WebSocket; check the URL's path", response.Status)
		}
	}
	if err != nil {
		return nil, err
	}
	return &webSocketStream{socket: socket}, nil
}

// webSocketStream joins WebSocket messages, whose borders mean nothing to MQTT.
type webSocketStream struct {
	socket  *websocket.Conn
	message io.Reader
}

func (s *webSocketStream) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil {
		if s.message == nil {
			if _, s.message, err = s.socket.NextReader(); err != nil {
				if _, closed := errors.AsType[*websocket.CloseError](err); closed {
					err = io.EOF
				}
				return 0, err
			}
		}
		if n, err = s.message.Read(p); errors.Is(err, io.EOF) {
			s.message, err = nil, nil
		}
	}
	return n, err
}

func (s *webSocketStream) Write(p []byte) (int, error) {
	if err := s.socket.WriteMessage(websocket.BinaryMessage, p); err != nil {
		return 0, err
	}
	return len(p), nil
}
