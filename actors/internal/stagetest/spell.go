package stagetest

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
	"unsafe"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Speller writes a message down as its type and the fields that are not zero.
type Speller struct {
	// Omitted names the fields that are left out.
	Omitted []string
	// Special, if set, gets each value first, and returns "" to leave it to the Speller.
	Special func(value any) string
}

// Spell writes a message down.
func (s *Speller) Spell(msg any) string {
	v := reflect.New(reflect.TypeOf(msg)).Elem()
	v.Set(reflect.ValueOf(msg))
	name := v.Type().Name()
	if v.Kind() == reflect.Pointer {
		name = v.Type().Elem().Name()
	}
	text := s.value(v)
	if fields, isStruct := strings.CutPrefix(text, "{"); isStruct {
		text = strings.TrimSuffix(fields, "}")
	}
	return strings.TrimSpace(name + " " + text)
}

func (s *Speller) value(v reflect.Value) string {
	if text := s.known(v.Interface()); text != "" {
		return text
	}
	var parts []string
	switch v.Kind() {
	case reflect.Pointer:
		return s.value(v.Elem())
	case reflect.Interface:
		return "(" + s.Spell(v.Interface()) + ")"
	case reflect.Slice:
		for i := range v.Len() {
			parts = append(parts, s.value(v.Index(i)))
		}
		return "[" + strings.Join(parts, " ") + "]"
	case reflect.Struct:
		return "{" + strings.Join(s.fields(v), " ") + "}"
	default:
		return fmt.Sprint(v.Interface())
	}
}

func (s *Speller) fields(v reflect.Value) (parts []string) {
	for i := range v.NumField() {
		// Most messages are private to their package, and reflection hands out no such field.
		field, name := reflect.NewAt(v.Field(i).Type(), unsafe.Pointer(v.Field(i).UnsafeAddr())).Elem(), v.Type().Field(i).Name
		switch kind := field.Kind(); {
		case field.IsZero() || kind == reflect.Slice && field.Len() == 0 || kind == reflect.Func || kind == reflect.Chan || slices.Contains(s.Omitted, name):
		case kind == reflect.Bool:
			parts = append(parts, name)
		case kind == reflect.Struct && v.Type().Field(i).Anonymous:
			parts = append(parts, s.fields(field)...)
		default:
			parts = append(parts, name+"="+s.value(field))
		}
	}
	return parts
}

func (s *Speller) known(value any) string {
	if s.Special != nil {
		if text := s.Special(value); text != "" {
			return text
		}
	}
	switch v := value.(type) {
	case *stage.Ref:
		return v.Name()
	case *Conn:
		return v.Name
	case stage.Instant:
		return time.Duration(v).String()
	case zab.Zxid:
		return fmt.Sprintf("%d.%d", v.Epoch(), v.Counter())
	case []zab.Record:
		return s.known(v[0].Zxid) + ".." + s.known(zab.Last(v))
	case zab.Vote:
		if v.Position == (zab.Position{}) {
			return v.Leader.String()
		}
		return fmt.Sprintf("%v(epoch %d, %s)", v.Leader, v.Epoch, s.known(v.Zxid))
	case zab.Member:
		return v.ID.String()
	case *zab.Membership:
		return fmt.Sprint(v.Voters())
	case []byte:
		return fmt.Sprintf("%dB", len(v))
	case error:
		return v.Error()
	}
	return ""
}
