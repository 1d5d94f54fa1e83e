// Package mdnstest answers mDNS queries in tests. It uses the codec of
// golang.org/x/net, so it shares none with the product.
package mdnstest

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// Dot stands for a dot inside an instance name, which the library cannot write.
const Dot = "\x7f"

// Service is one announced instance.
type Service struct {
	Instance, Type, Host string
	Address              netip.Addr
	Port                 int
	Text                 []string
	// Terse leaves out the records that were not asked for.
	Terse bool
}

// Records returns the service's PTR, SRV, TXT and A records.
func (s Service) Records() []dnsmessage.Resource {
	service, host := dnsmessage.MustNewName(s.Type+".local."), dnsmessage.MustNewName(s.Host+".local.")
	instance := dnsmessage.MustNewName(s.Instance + "." + service.String())
	header := func(name dnsmessage.Name, kind dnsmessage.Type) dnsmessage.ResourceHeader {
		return dnsmessage.ResourceHeader{Name: name, Type: kind, Class: dnsmessage.ClassINET, TTL: 10}
	}
	return []dnsmessage.Resource{
		{Header: header(service, dnsmessage.TypePTR), Body: &dnsmessage.PTRResource{PTR: instance}},
		{Header: header(instance, dnsmessage.TypeSRV), Body: &dnsmessage.SRVResource{Target: host, Port: uint16(s.Port)}},
		{Header: header(instance, dnsmessage.TypeTXT), Body: &dnsmessage.TXTResource{TXT: append([]string{""}, s.Text...)}},
		{Header: header(host, dnsmessage.TypeA), Body: &dnsmessage.AResource{A: s.Address.As4()}},
	}
}

// Serve answers on conn until the test ends.
func Serve(t testing.TB, conn *net.UDPConn, services ...Service) {
	done := make(chan struct{})
	t.Cleanup(func() {
		conn.Close()
		<-done
	})
	go func() {
		defer close(done)
		for buffer := make([]byte, 9000); ; {
			size, from, err := conn.ReadFromUDP(buffer)
			if err != nil {
				return
			}
			var query dnsmessage.Message
			if query.Unpack(buffer[:size]) != nil {
				continue
			}
			for _, service := range services {
				if answer := service.answer(query); len(answer.Answers) > 0 {
					packed, err := answer.Pack()
					if err != nil {
						t.Error(err)
					}
					packed = bytes.ReplaceAll(packed, []byte(service.Instance), []byte(strings.ReplaceAll(service.Instance, Dot, ".")))
					_, _ = conn.WriteToUDP(packed, from) // the asker may have gone
				}
			}
		}
	}()
}

func (s Service) answer(query dnsmessage.Message) dnsmessage.Message {
	answer := dnsmessage.Message{Header: dnsmessage.Header{ID: query.ID, Response: true, Authoritative: true}, Questions: query.Questions}
	for _, record := range s.Records() {
		asked := slices.ContainsFunc(query.Questions, func(q dnsmessage.Question) bool {
			return q.Type == record.Header.Type && strings.EqualFold(q.Name.String(), record.Header.Name.String())
		})
		if asked {
			answer.Answers = append(answer.Answers, record)
		} else if !s.Terse {
			answer.Additionals = append(answer.Additionals, record)
		}
	}
	return answer
}
