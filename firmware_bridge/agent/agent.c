/* Runs the model on the host's windows, and times it. binding.h, which the build writes, names the model. */
#include "agent.h"

#include <stddef.h>

#include "binding.h"
#include "frame.h"
#include "port.h"

#define STACK_PAINT 0xa55a3cc3u
#define STACK_SPAN 8192u /* bytes that are watched */
#define SPIN_TURNS 250000u
#if defined(__XTENSA__)
#define STACK_GAP 32u /* the caller's registers are saved just below the stack pointer */
#else
#define STACK_GAP 0u
#endif

typedef struct {
    uint32_t ticks;
    uint32_t stack_bytes, agent_stack_bytes; /* below the call, and above it */
    uint32_t stack_room;                     /* painted bytes that were left */
    const int8_t *scores;
} result_t;

/* The newest window, as a ring, so that the host need only send what is new. A push uses its start. */
#ifdef AGENT_FRONTEND_HASH
static union {
    int8_t bytes[AGENT_INPUT_SIZE];
    int16_t frames[AGENT_INPUT_SIZE / 2];
} received;
#define window received.bytes
#else
static int8_t window[AGENT_INPUT_SIZE];
#endif
static uintptr_t lowest_stack, highest_stack;

__attribute__((weak)) void port_start_timer(void)
{
}

__attribute__((weak)) uint32_t port_clock_hz(void)
{
#ifdef CLOCK_HZ
    return CLOCK_HZ;
#else
    return 0;
#endif
}

static inline __attribute__((always_inline)) uintptr_t stack_pointer(void)
{
    uintptr_t pointer;
#if defined(__x86_64__)
    __asm__ volatile("mov %%rsp, %0" : "=r"(pointer));
#elif defined(__riscv)
    __asm__ volatile("mv %0, sp" : "=r"(pointer));
#else
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
#endif
    return pointer;
}

/* Takes two instructions for each turn. */
static __attribute__((noinline)) uint32_t time_spin(uint32_t turns)
{
    const uint32_t start = port_ticks();
#if defined(__x86_64__)
    __asm__ volatile("1: sub $1, %0\n\tjnz 1b" : "+r"(turns) : : "cc");
#elif defined(__riscv) || defined(__XTENSA__)
    __asm__ volatile("1: addi %0, %0, -1\n\tbnez %0, 1b" : "+r"(turns));
#elif defined(__aarch64__)
    __asm__ volatile("1: subs %w0, %w0, #1\n\tb.ne 1b" : "+r"(turns) : : "cc");
#else
    __asm__ volatile(".syntax unified\n1: subs %0, %0, #1\n\tbne 1b" : "+l"(turns) : : "cc");
#endif
    return port_ticks() - start;
}

static __attribute__((noinline)) uint32_t time_nothing(void)
{
    const uint32_t start = port_ticks();
    return port_ticks() - start;
}

/* The stack is painted before the call, and searched for the deepest mark after it. */
static __attribute__((noinline)) void measure(result_t *result, const int8_t *(*call)(void))
{
    const uintptr_t top = stack_pointer();
    const uintptr_t floor = top - lowest_stack > STACK_SPAN ? top - STACK_SPAN : lowest_stack;
    uintptr_t deepest;
    for (deepest = floor; deepest < top - STACK_GAP; deepest += 4)
        REGISTER(deepest) = STACK_PAINT;
    const uint32_t start = port_ticks();
    const int8_t *scores = call();
    result->ticks = port_ticks() - start;
    for (deepest = floor; deepest < top && REGISTER(deepest) == STACK_PAINT; deepest += 4) {
    }
    result->scores = scores;
    result->stack_bytes = (uint32_t)(top - deepest);
    result->stack_room = (uint32_t)(deepest - floor);
    result->agent_stack_bytes = (uint32_t)(highest_stack - top);
}

static void answer(uint8_t kind, uint16_t sequence)
{
    frame_begin(kind, sequence);
    frame_end();
}

static void begin_result(const request_t *request, const result_t *result, uint32_t input_crc)
{
    frame_begin(request->kind, request->sequence);
    frame_word(input_crc);
    frame_word(result->ticks);
    frame_word(result->stack_bytes);
    frame_word(result->agent_stack_bytes);
    frame_word(result->stack_room);
    frame_bytes(result->scores, result->scores ? AGENT_OUTPUT_SIZE : 0);
}

static void hello(const request_t *request)
{
    frame_begin(request->kind, request->sequence);
    frame_word(PROTOCOL_VERSION);
    frame_bytes(AGENT_HASH, 16);
    frame_word(AGENT_INPUT_SIZE);
    frame_word(AGENT_OUTPUT_SIZE);
    frame_word(time_nothing());
    frame_word(2 * SPIN_TURNS);
    frame_word(time_spin(SPIN_TURNS + 1) - time_spin(1));
    frame_word(AGENT_ARENA_SIZE);
    frame_word(agent_arena_used());
    frame_bytes(AGENT_KERNELS, sizeof AGENT_KERNELS - 1);
    frame_end();
}

static void tell_clock(const request_t *request)
{
    frame_begin(request->kind, request->sequence);
    frame_word(port_clock_hz());
    frame_word(port_ticks());
    frame_end();
}

/* The window starts where the request's data ended. Returns its CRC, by which the host knows that it is the right one. */
static uint32_t load_window(const request_t *request)
{
    volatile int8_t *input = agent_input();
    uint32_t place = request->start + request->count;
    for (uint32_t i = 0; i < AGENT_INPUT_SIZE; ++i, ++place) {
        place -= place >= AGENT_INPUT_SIZE ? AGENT_INPUT_SIZE : 0;
        input[i] = window[place];
    }
    return frame_crc(0, agent_input(), AGENT_INPUT_SIZE);
}

static void run(const request_t *request)
{
    const uint32_t crc = load_window(request);
    result_t result;
    measure(&result, agent_run);
    begin_result(request, &result, crc);
    frame_end();
}

static void time_steps(const request_t *request)
{
    frame_begin(request->kind, request->sequence);
    frame_word(load_window(request));
#ifdef AGENT_STEPS
    for (int step = 0; step < AGENT_STEPS; ++step) {
        const uint32_t start = port_ticks();
        agent_run_step(step);
        frame_word(port_ticks() - start);
    }
#endif
    frame_end();
}

#ifdef AGENT_PUSH_SIZE
static uint16_t last_push; /* its sequence number, or the reset's; 0 until a reset */

static const int8_t *push_samples(void)
{
    return agent_stream_push(window);
}

/* A push must not be done twice, so a repeat gets the last answer again. */
static void push(const request_t *request)
{
    static result_t result;
    if (!last_push) { /* the board has restarted, and lost the stream */
        answer(FRAME_REFUSED, request->sequence);
        return;
    }
    if (request->sequence != last_push)
        measure(&result, push_samples);
    last_push = request->sequence;
    begin_result(request, &result, frame_crc(0, window, AGENT_PUSH_SIZE));
    frame_end();
}
#endif

#ifdef AGENT_LEARNER_HASH
static agent_learner_t learner;
static uint16_t last_lesson; /* as last_push */
static int label, verdict;   /* the class that the host has named, and what the learner last returned */
static int8_t judged[AGENT_ALL_CLASSES];

static void start_learner(const request_t *request)
{
    agent_learner_init(&learner);
    last_lesson = request->sequence;
    label = -1;
    frame_begin(request->kind, request->sequence);
    frame_bytes(AGENT_LEARNER_HASH, 16);
    frame_word(learner.check);
    frame_end();
}

static const int8_t *learn_window(void)
{
    verdict = agent_learn(&learner, label);
    return NULL;
}

static const int8_t *recognise_window(void)
{
    verdict = agent_recognise_scores(&learner, judged);
    return NULL;
}

static const int8_t *forget_label(void)
{
    verdict = agent_forget(&learner, label);
    return NULL;
}

/* Only a window must not be learnt twice. The learner's checksum tells the host that its own copy has the same bytes. */
static void teach(const request_t *request)
{
    static result_t result;
    const uint8_t kind = request->kind;
    if (!last_lesson || (kind == FRAME_LABEL && request->count != 1)) {
        answer(FRAME_REFUSED, request->sequence);
        return;
    }
    if (kind == FRAME_LABEL) {
        label = (uint8_t)window[request->start];
        answer(kind, request->sequence);
        return;
    }
    const uint32_t crc = kind == FRAME_FORGET ? 0 : load_window(request);
    if (kind != FRAME_LEARN || request->sequence != last_lesson)
        measure(&result, kind == FRAME_LEARN ? learn_window : kind == FRAME_FORGET ? forget_label : recognise_window);
    last_lesson = request->sequence;
    begin_result(request, &result, crc);
    frame_word((uint32_t)verdict);
    frame_word(learner.check);
    frame_bytes(judged, kind == FRAME_RECOGNISE ? sizeof judged : 0);
    frame_end();
}
#endif

#ifdef AGENT_DETECTOR_HASH
#ifdef AGENT_FRONTEND_HASH
static agent_frontend_t frontend;
#define detector frontend.detector
#else
static agent_detector_t detector;
#endif
static agent_decision_t decision;
static uint16_t last_detect; /* as last_push */
static const int8_t *samples_end;

static void start_detector(const request_t *request)
{
    agent_detector_init(&detector);
#ifdef AGENT_LEARNER_HASH
    if (request->count)
        agent_detector_use(&detector, &learner);
#endif
    last_detect = request->sequence;
    frame_begin(request->kind, request->sequence);
    frame_bytes(AGENT_DETECTOR_HASH, 16);
    frame_end();
}

/* The host ends each request where a decision is due, if not before. */
static const int8_t *feed_detector(void)
{
    const int8_t *const end = samples_end;
    int decided = 0;
    for (const int8_t *sample = window; sample != end; sample += AGENT_CHANNELS)
        decided = agent_detector_push(&detector, sample, &decision);
    return decided ? agent_detector_scores(&detector) : NULL;
}

static void send_decision(const agent_decision_t *made)
{
    frame_word((uint32_t)made->state);
    frame_word((uint32_t)made->event);
    frame_word(made->confidence);
}

static void detect(const request_t *request)
{
    static result_t result;
    if (!last_detect || request->count % AGENT_CHANNELS) {
        answer(FRAME_REFUSED, request->sequence);
        return;
    }
    samples_end = window + request->count;
    if (request->sequence != last_detect)
        measure(&result, feed_detector);
    last_detect = request->sequence;
    begin_result(request, &result, frame_crc(0, window, request->count));
    if (result.scores)
        send_decision(&decision);
    frame_end();
}
#endif

#ifdef AGENT_FRONTEND_HASH
enum { FRAME_BYTES = 2 * AGENT_IMU_AXES, ROOM = 8 };
static agent_decision_t decisions[ROOM];
static uint16_t last_frames; /* as last_push */
static int frame_count, decision_count;

/* With any data, the IMU has only slept, and the detector goes on. */
static void start_frontend(const request_t *request)
{
    if (!request->count)
        agent_frontend_init(&frontend);
    else if (last_frames)
        agent_frontend_wake(&frontend);
    else {
        answer(FRAME_REFUSED, request->sequence);
        return;
    }
    last_frames = request->sequence;
    frame_begin(request->kind, request->sequence);
    frame_bytes(AGENT_FRONTEND_HASH, 16);
    frame_end();
}

static const int8_t *feed_frontend(void)
{
    decision_count = agent_frontend_push(&frontend, received.frames, frame_count, decisions, ROOM);
    return decision_count ? agent_detector_scores(&detector) : NULL;
}

static void take_frames(const request_t *request)
{
    static result_t result;
    if (!last_frames || request->count % FRAME_BYTES) {
        answer(FRAME_REFUSED, request->sequence);
        return;
    }
    frame_count = (int)(request->count / FRAME_BYTES);
    if (request->sequence != last_frames)
        measure(&result, feed_frontend);
    last_frames = request->sequence;
    begin_result(request, &result, frame_crc(0, window, request->count));
    for (int i = 0; i < decision_count; ++i)
        send_decision(decisions + i);
    frame_word((uint32_t)decision_count);
    frame_word((uint32_t)agent_frontend_may_sleep(&frontend));
    frame_end();
}
#endif

#ifdef AGENT_TRACKER_HASH
enum { MOST_SEGMENTS = 4 }; /* in one reply */
static agent_tracker_t tracker;
static const agent_segment_t *current;
static uint16_t last_track; /* as last_push */

static void start_tracker(const request_t *request)
{
    agent_tracker_init(&tracker);
    last_track = request->sequence;
    frame_begin(request->kind, request->sequence);
    frame_bytes(AGENT_TRACKER_HASH, 16);
    frame_end();
}

/* The request's one byte says what to do first: 1 to update with the last decision, and 2 to finish. */
static const int8_t *feed_tracker(void)
{
    if (window[0] == 1)
        current = agent_tracker_update(&tracker, &detector, &decision);
    else if (window[0] == 2)
        agent_tracker_finish(&tracker, &detector);
    return NULL;
}

static void send_segment(const agent_segment_t *segment)
{
    frame_word((uint32_t)segment->label);
    frame_word(segment->first);
    frame_word(segment->last);
    frame_word(segment->count);
}

static void track(const request_t *request)
{
    static result_t result;
    static agent_segment_t finished[MOST_SEGMENTS];
    static int count;
    if (!last_track || request->count != 1) {
        answer(FRAME_REFUSED, request->sequence);
        return;
    }
    if (request->sequence != last_track) {
        measure(&result, feed_tracker);
        for (count = 0; count < MOST_SEGMENTS && agent_tracker_take(&tracker, finished + count); ++count) {
        }
    }
    last_track = request->sequence;
    begin_result(request, &result, frame_crc(0, window, 1));
    if (window[0] == 1)
        send_segment(current);
    for (int i = 0; i < count; ++i)
        send_segment(finished + i);
    frame_end();
}
#endif

void agent_serve(uintptr_t stack_top, uintptr_t stack_bytes)
{
    request_t request;
    highest_stack = stack_top ? stack_top : stack_pointer();
    lowest_stack = highest_stack - stack_bytes;
    for (;;) {
        if (!frame_receive(&request, window, sizeof window)) {
            answer(FRAME_REFUSED, 0);
            continue;
        }
        port_start_timer();
        switch (request.kind) {
        case FRAME_HELLO:
            hello(&request);
            break;
        case FRAME_CLOCK:
            tell_clock(&request);
            break;
        case FRAME_RUN:
            run(&request);
            break;
        case FRAME_STEPS:
            time_steps(&request);
            break;
#ifdef AGENT_PUSH_SIZE
        case FRAME_RESET:
            agent_stream_reset();
            last_push = request.sequence;
            answer(request.kind, request.sequence);
            break;
        case FRAME_PUSH:
            push(&request);
            break;
#endif
#ifdef AGENT_DETECTOR_HASH
        case FRAME_START:
            start_detector(&request);
            break;
        case FRAME_DETECT:
            detect(&request);
            break;
#endif
#ifdef AGENT_FRONTEND_HASH
        case FRAME_FRONTEND:
            start_frontend(&request);
            break;
        case FRAME_FRAMES:
            take_frames(&request);
            break;
#endif
#ifdef AGENT_TRACKER_HASH
        case FRAME_TRACKER:
            start_tracker(&request);
            break;
        case FRAME_TRACK:
            track(&request);
            break;
#endif
#ifdef AGENT_LEARNER_HASH
        case FRAME_LEARNER:
            start_learner(&request);
            break;
        case FRAME_LABEL:
        case FRAME_LEARN:
        case FRAME_FORGET:
        case FRAME_RECOGNISE:
            teach(&request);
            break;
#endif
        default:
            answer(FRAME_REFUSED, request.sequence);
        }
    }
}

void agent_fault(uint32_t cause, uint32_t address)
{
    for (request_t request;; frame_receive(&request, window, sizeof window)) {
        frame_begin(FRAME_FAULT, 0);
        frame_word(cause);
        frame_word(address);
        frame_end();
    }
}
