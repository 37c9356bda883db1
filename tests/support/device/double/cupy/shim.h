// Runs CUDA kernels on the CPU, block by block. Each thread is a fibre, which yields at __syncthreads.
// Every other launch takes blocks and threads backwards, so code that depends on their order shows.

#include <math.h>
#include <setjmp.h>
#include <ucontext.h>

#include <cstdint>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__ static inline
#define __shared__ static

static struct { unsigned x, y; } threadIdx, blockIdx, blockDim, gridDim;

namespace shim {

struct Fibre {
    jmp_buf place;  // far quicker than swapcontext, which calls the operating system
    bool made, waiting;
    alignas(64) char stack[32 * 1024];
};

static Fibre fibres[1024];
static jmp_buf scheduler;
static void (*body)(const uint64_t*);
static const uint64_t* arguments;

static void yield(bool waiting) {
    fibres[threadIdx.x].waiting = waiting;
    if (!_setjmp(fibres[threadIdx.x].place)) _longjmp(scheduler, 1);
}

static void serve() {
    for (;;) {
        body(arguments);
        yield(false);
    }
}

// Runs a thread to its next barrier or its end, and says whether it waits at a barrier.
static bool resume(unsigned thread) {
    Fibre& fibre = fibres[threadIdx.x = thread];
    if (_setjmp(scheduler)) return fibres[threadIdx.x].waiting;
    if (fibre.made) _longjmp(fibre.place, 1);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = fibre.stack;
    context.uc_stack.ss_size = sizeof fibre.stack;
    makecontext(&context, serve, 0);
    fibre.made = true;
    return setcontext(&context);
}

// False if some threads of the block ended while others wait.
static bool run_block(bool backwards) {
    const unsigned threads = blockDim.x;
    for (;;) {
        unsigned waiting = 0;
        for (unsigned k = 0; k < threads; ++k) waiting += resume(backwards ? threads - 1 - k : k);
        if (waiting < threads) return waiting == 0;
    }
}

static int run(unsigned width, unsigned height, unsigned threads, bool backwards) {
    gridDim = {width, height};
    blockDim = {threads, 1};
    for (unsigned k = 0, count = width * height; k < count; ++k) {
        const unsigned block = backwards ? count - 1 - k : k;
        blockIdx = {block % width, block / width};
        if (run_block(backwards)) continue;
        for (Fibre& fibre : fibres) fibre.made = false;
        return 1;
    }
    return 0;
}

template <class T> T from_slot(const uint64_t& slot) {
    T value;
    std::memcpy(&value, &slot, sizeof value);
    return value;
}

template <class... Parameters, size_t... Index>
void call(void (*kernel)(Parameters...), const uint64_t* slots, std::index_sequence<Index...>) {
    kernel(from_slot<Parameters>(slots[Index])...);
}

template <class... Parameters> void call(void (*kernel)(Parameters...), const uint64_t* slots) {
    call(kernel, slots, std::index_sequence_for<Parameters...>());
}

// A parameter's type as NumPy spells it, with a star for a pointer.
template <class T> std::string kind() {
    using Item = std::remove_cv_t<std::remove_pointer_t<T>>;
    const char* letter = std::is_same_v<Item, bool> ? "b"
                       : std::is_floating_point_v<Item> ? "f"
                       : std::is_signed_v<Item> ? "i" : "u";
    return letter + std::to_string(sizeof(Item)) + (std::is_pointer_v<T> ? "* " : " ");
}

template <class... Parameters> std::string describe(void (*)(Parameters...)) {
    return (kind<Parameters>() + ...);
}

}  // namespace shim

static void __syncthreads() { shim::yield(true); }

#define EXPORT(kernel)                                                                             \
    extern "C" const char* describe_##kernel() {                                                   \
        static const std::string parameters = shim::describe(kernel);                              \
        return parameters.c_str();                                                                 \
    }                                                                                              \
    extern "C" int run_##kernel(int width, int height, int threads, const uint64_t* slots) {       \
        static bool backwards;                                                                     \
        shim::body = [](const uint64_t* slots) { shim::call(kernel, slots); };                     \
        shim::arguments = slots;                                                                   \
        return shim::run(width, height, threads, backwards = !backwards);                          \
    }
