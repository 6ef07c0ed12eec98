//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// kernels.go says what each function computes. A vector holds eight float32.

// INTERLEAVE stores a0 b0 a1 b1 .. a7 b7.
#define INTERLEAVE(a, b, offset) \
	VUNPCKLPS  b, a, Y8            \
	VUNPCKHPS  b, a, Y9            \
	VPERM2F128 $0x20, Y9, Y8, Y10  \
	VPERM2F128 $0x31, Y9, Y8, Y11  \
	VMOVUPS    Y10, offset(DI)(AX*2) \
	VMOVUPS    Y11, (offset+32)(DI)(AX*2)

// func butterfliesAVX2(out, in *spectrum, w *twiddles)
TEXT ·butterfliesAVX2(SB), NOSPLIT, $0-24
	MOVQ out+0(FP), DI
	MOVQ in+8(FP), SI
	MOVQ w+16(FP), DX
	XORQ AX, AX

loop:
	VMOVUPS      spectrum_re(SI)(AX*1), Y0
	VMOVUPS      spectrum_im(SI)(AX*1), Y1
	VMOVUPS      (spectrum_re+256)(SI)(AX*1), Y2
	VMOVUPS      (spectrum_im+256)(SI)(AX*1), Y3
	VSUBPS       Y2, Y0, Y4
	VSUBPS       Y3, Y1, Y5
	VADDPS       Y2, Y0, Y0
	VADDPS       Y3, Y1, Y1
	VMOVUPS      twiddles_re(DX)(AX*1), Y6
	VMOVUPS      twiddles_im(DX)(AX*1), Y7
	VMULPS       Y6, Y4, Y2
	VMULPS       Y6, Y5, Y3
	VFNMADD231PS Y7, Y5, Y2
	VFMADD231PS  Y7, Y4, Y3
	INTERLEAVE(Y0, Y2, spectrum_re)
	INTERLEAVE(Y1, Y3, spectrum_im)
	ADDQ         $32, AX
	CMPQ         AX, $256
	JLT          loop
	VZEROUPPER
	RET

// Ten sums at once hide the latency of the multiply-add.
#define EACH_SUM(op) \
	op(0, Y0); op(32, Y1); op(64, Y2); op(96, Y3); op(128, Y4); \
	op(160, Y5); op(192, Y6); op(224, Y7); op(256, Y8); op(288, Y9)

#define CLEAR(offset, sum) VXORPS sum, sum, sum
#define ACCUMULATE(offset, sum) VFMADD231PS offset(SI)(AX*4), Y10, sum
#define STORE(offset, sum) VMOVUPS sum, offset(DI)

// func correlateAVX2(out *[160]float32, taps, signal []float32)
TEXT ·correlateAVX2(SB), NOSPLIT, $0-56
	MOVQ out+0(FP), DI
	MOVQ taps_base+8(FP), DX
	MOVQ taps_len+16(FP), CX
	MOVQ signal_base+32(FP), SI
	MOVQ $2, BX

half:
	EACH_SUM(CLEAR)
	XORQ AX, AX
	JMP  more

tap:
	VBROADCASTSS (DX)(AX*4), Y10
	EACH_SUM(ACCUMULATE)
	INCQ         AX

more:
	CMPQ AX, CX
	JLT  tap
	EACH_SUM(STORE)
	ADDQ $320, SI
	ADDQ $320, DI
	DECQ BX
	JNZ  half
	VZEROUPPER
	RET

// CLENSHAW takes one step: now, before = h - before + x*now, now.
#define CLENSHAW(h, x, now, before) \
	VSUBPS      before, h, Y12 \
	VMOVAPS     now, before    \
	VFMADD213PS Y12, x, now

#define FINISH(offset, re, reBefore, im) \
	VFMSUB132PS  (rotation_re+offset)(SI)(AX*1), reBefore, re \
	VFNMADD231PS (rotation_im+offset)(SI)(AX*1), im, re       \
	VMOVUPS      re, offset(DI)(AX*1)

// func sumHarmonicsAVX2(out *[112]float32, r *rotation, harmonics []phasor)
TEXT ·sumHarmonicsAVX2(SB), NOSPLIT, $0-40
	MOVQ out+0(FP), DI
	MOVQ r+8(FP), SI
	MOVQ harmonics_base+16(FP), DX
	XORQ AX, AX

samples:
	VMOVUPS rotation_re(SI)(AX*1), Y8
	VMOVUPS (rotation_re+32)(SI)(AX*1), Y9
	VADDPS  Y8, Y8, Y8
	VADDPS  Y9, Y9, Y9
	VXORPS  Y0, Y0, Y0
	VXORPS  Y1, Y1, Y1
	VXORPS  Y2, Y2, Y2
	VXORPS  Y3, Y3, Y3
	VXORPS  Y4, Y4, Y4
	VXORPS  Y5, Y5, Y5
	VXORPS  Y6, Y6, Y6
	VXORPS  Y7, Y7, Y7
	MOVQ    harmonics_len+24(FP), CX
	JMP     more

harmonic:
	VBROADCASTSS phasor_re(DX)(CX*8), Y10
	VBROADCASTSS phasor_im(DX)(CX*8), Y11
	CLENSHAW(Y10, Y8, Y0, Y1)
	CLENSHAW(Y11, Y8, Y2, Y3)
	CLENSHAW(Y10, Y9, Y4, Y5)
	CLENSHAW(Y11, Y9, Y6, Y7)

more:
	DECQ CX
	JGE  harmonic
	FINISH(0, Y0, Y1, Y2)
	FINISH(32, Y4, Y5, Y6)
	ADDQ $64, AX
	CMPQ AX, $(4*const_fadeSpan)
	JLT  samples
	VZEROUPPER
	RET

// The numbers 0 to 8.
DATA ramp<>+0(SB)/4, $0.0
DATA ramp<>+4(SB)/4, $1.0
DATA ramp<>+8(SB)/4, $2.0
DATA ramp<>+12(SB)/4, $3.0
DATA ramp<>+16(SB)/4, $4.0
DATA ramp<>+20(SB)/4, $5.0
DATA ramp<>+24(SB)/4, $6.0
DATA ramp<>+28(SB)/4, $7.0
DATA ramp<>+32(SB)/4, $8.0
GLOBL ramp<>(SB), RODATA|NOPTR, $36

// cos(2 pi x) within half a turn, as a polynomial in x*x. Good to about one part in a million.
DATA cosine<>+0(SB)/4, $0.9999992
DATA cosine<>+4(SB)/4, $(-19.7389809)
DATA cosine<>+8(SB)/4, $64.9286660
DATA cosine<>+12(SB)/4, $(-85.2716753)
DATA cosine<>+16(SB)/4, $58.7906074
DATA cosine<>+20(SB)/4, $(-21.0711281)
GLOBL cosine<>(SB), RODATA|NOPTR, $24

// func addGlideAVX2(out *[160]float32, tone *glide)
TEXT ·addGlideAVX2(SB), NOSPLIT, $0-16
	MOVQ         out+0(FP), DI
	MOVQ         tone+8(FP), SI
	VMOVUPS      ramp<>(SB), Y0
	VBROADCASTSS ramp<>+32(SB), Y1
	VBROADCASTSS glide_amplitude(SI), Y2
	VBROADCASTSS glide_slope(SI), Y3
	VBROADCASTSS glide_phase(SI), Y4
	VBROADCASTSS glide_frequency(SI), Y5
	VBROADCASTSS glide_sweep(SI), Y6
	VBROADCASTSS cosine<>+0(SB), Y7
	VBROADCASTSS cosine<>+4(SB), Y8
	VBROADCASTSS cosine<>+8(SB), Y9
	VBROADCASTSS cosine<>+12(SB), Y10
	VBROADCASTSS cosine<>+16(SB), Y11
	VBROADCASTSS cosine<>+20(SB), Y12
	XORQ         AX, AX

loop:
	VMOVAPS     Y6, Y13
	VFMADD213PS Y5, Y0, Y13
	VFMADD213PS Y4, Y0, Y13         // the angle
	VROUNDPS    $0, Y13, Y14
	VSUBPS      Y14, Y13, Y13
	VMULPS      Y13, Y13, Y13
	VMOVAPS     Y12, Y14
	VFMADD213PS Y11, Y13, Y14
	VFMADD213PS Y10, Y13, Y14
	VFMADD213PS Y9, Y13, Y14
	VFMADD213PS Y8, Y13, Y14
	VFMADD213PS Y7, Y13, Y14        // its cosine
	VMOVAPS     Y3, Y13
	VFMADD213PS Y2, Y0, Y13         // the amplitude
	VFMADD213PS (DI)(AX*4), Y14, Y13
	VMOVUPS     Y13, (DI)(AX*4)
	VADDPS      Y1, Y0, Y0
	ADDQ        $8, AX
	CMPQ        AX, $const_frameSamples
	JLT         loop
	VZEROUPPER
	RET

// func roundToPCMAVX2(pcm *[160]int16, speech *[160]float32)
TEXT ·roundToPCMAVX2(SB), NOSPLIT, $0-16
	MOVQ pcm+0(FP), DI
	MOVQ speech+8(FP), SI
	XORQ AX, AX

loop:
	VCVTPS2DQ (SI)(AX*4), Y0
	VCVTPS2DQ 32(SI)(AX*4), Y1
	VPACKSSDW Y1, Y0, Y0
	VPERMQ    $0xD8, Y0, Y0
	VMOVDQU   Y0, (DI)(AX*2)
	ADDQ      $16, AX
	CMPQ      AX, $const_frameSamples
	JLT       loop
	VZEROUPPER
	RET
